"""A dispatcher of your own, beside fleetform's. It writes dispatchers.html in the current folder.

This one is first in, first out: a new rider is fetched after the others who wait for that vehicle, and leaves last.
"""

import math

from fleetform import check
from fleetform.instances import generate_city
from fleetform.report import write_report
from fleetform.simulate import Batch, simulate


def first_in_first_out(batch: Batch) -> dict:
    routes = {vehicle.id: list(vehicle.route) for vehicle in batch.vehicles}
    changed = {}
    for request in batch.requests:
        best, least = None, math.inf
        for vehicle, route in routes.items():
            turn = max((at + 1 for at, (_, action) in enumerate(route) if action == "pickup"), default=0)
            longer = [*route[:turn], (request.id, "pickup"), *route[turn:], (request.id, "dropoff")]
            added = batch.cost(vehicle, longer) - batch.cost(vehicle, route)  # Infinite if it breaks a limit.
            if added < least:
                best, least = (vehicle, longer), added
        if best:  # Otherwise the request stays open, and comes again in the next batch.
            routes[best[0]] = changed[best[0]] = best[1]
    return changed


city = generate_city(nodes=900, requests=120, vehicles=45, duration=600)
dispatchers = {"first in, first out": first_in_first_out, "insertion": "insertion", "vga": "vga"}
runs = {name: simulate(city, dispatch=dispatch) for name, dispatch in dispatchers.items()}
for name, run in runs.items():
    print(f"{name}: {run.summary['served']} served, {run.summary['km_per_served']:.2f} km each. {check(city, run)}")
print("Wrote", write_report(runs, "dispatchers.html", force=True))
