"""Every installed solver on one assignment: on the whole model, and on the engine's restricted MIP.

For benchmark files, `fleetform bench` does the like from the command line.
"""

import pandas as pd

import fleetform
from fleetform.instances import generate_city
from fleetform.solving import list_solvers

# Small enough for the licences that come with the pip packages of Gurobi, CPLEX and Xpress.
city = generate_city(requests=30, vehicles=30)
fleetform.solve(city)  # The first call prepares the travel times, which no solver should be charged for.

rows = []
for solver in list_solvers().query("installed")["solver"]:
    for plain in (True, False):
        plan = fleetform.solve(city, solver=solver, plain=plain, gap=0, time_limit=60)
        figures = {key: plan.summary[key] for key in ("status", "served", "cost", "bound", "wall_seconds")}
        valid = fleetform.check(city, plan).valid
        rows.append({"solver": solver, "model": "whole" if plain else "reduced", **figures, "valid": valid})

table = pd.DataFrame(rows)
print(table.to_string(index=False))
