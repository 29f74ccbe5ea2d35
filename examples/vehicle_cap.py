"""A side constraint on the group assignment: what does it cost to drive with fewer vehicles?

`feasible_groups` lists every group that a vehicle could serve, so the optimum under our own constraint is proved too.
"""

import pyomo.environ as pyo

from fleetform import solve_model
from fleetform.formulations import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_city

city = generate_city(nodes=900, requests=30, vehicles=40).override(max_delay=240)
groups = feasible_groups(city, objective="distance")

m = pyo.ConcreteModel()
m.plan = group_assignment(groups, promised=city.requests["id"])  # Everyone must be served.
m.most = pyo.Param(mutable=True, initialize=len(city.vehicles))
m.cap = pyo.Constraint(expr=sum(m.plan.used.values()) <= m.most)
m.objective = pyo.Objective(expr=m.plan.cost)

kilometres = {}
while (result := solve_model(m, gap=0)).status == "optimal":
    used = round(pyo.value(m.cap.body))
    kilometres[used] = result.objective / 1000
    print(f"{used} vehicles drive {kilometres[used]:.1f} km")
    m.most = used - 1
print(f"With {m.most.value} vehicles: {result.status}")
