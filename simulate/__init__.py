"""The simulator, and what a dispatcher of the user's own is given."""

from fleetform.simulate.batch import Batch, OpenRequest, VehicleState
from fleetform.simulate.run import simulate
from fleetform.simulate.sizing import size_fleet

__all__ = ["Batch", "OpenRequest", "VehicleState", "simulate", "size_fleet"]
