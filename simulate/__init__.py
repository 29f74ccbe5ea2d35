"""The simulator, what a dispatcher of your own is given, and what is built on simulations: sweeps and fleet sizes."""

from fleetform.simulate.dispatch.batch import Batch, OpenRequest, VehicleState
from fleetform.simulate.run import simulate
from fleetform.simulate.sizing.size_fleet import size_fleet
from fleetform.simulate.sweeps.run import study, sweep
from fleetform.simulate.traffic.settings import Traffic
from fleetform.simulate.traffic.trips import load_network

__all__ = [
    "Batch",
    "OpenRequest",
    "Traffic",
    "VehicleState",
    "load_network",
    "simulate",
    "size_fleet",
    "study",
    "sweep",
]
