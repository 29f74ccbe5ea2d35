"""Stations and their vehicle stock under one budget: two of fleetform's blocks, joined by constraints of our own.

All vehicles start at a depot. Every junction must be within three minutes of a station, an open station needs a few
vehicles, and a closed site gets none. The budget pays for the stations and for driving the vehicles out. We want as
many vehicles out at the stations as it allows.
"""

import pyomo.environ as pyo

from fleetform import solve_model
from fleetform.formulations import rebalancing, set_cover
from fleetform.instances import generate_city

RADIUS = 180  # seconds
STATION_PRICE, PRICE_PER_SECOND, BUDGET = 1000, 1, 9000
FLEET, FEWEST, MOST = 60, 3, 10  # vehicles in all, and at an open station

network = generate_city(nodes=225).network
nodes = network.nodes["id"].tolist()
depot, sites = nodes[0], nodes[1::4]
seconds = network.travel_times(sites, nodes)

m = pyo.ConcreteModel()
m.stations = set_cover(
    {node: [site for i, site in enumerate(sites) if seconds[i, j] <= RADIUS] for j, node in enumerate(nodes)},
    cost=dict.fromkeys(sites, STATION_PRICE),
)
m.vehicles = rebalancing(
    vehicles={depot: FLEET},
    target=dict.fromkeys(sites, MOST),
    cost={(depot, site): PRICE_PER_SECOND * network.travel_time(depot, site) for site in sites},
)
m.vehicles.fill.deactivate()  # The budget decides how much is filled.

m.stocked = pyo.Constraint(sites, rule=lambda m, site: m.vehicles.stock[site] >= FEWEST * m.stations.open[site])
m.only_if_open = pyo.Constraint(sites, rule=lambda m, site: m.vehicles.stock[site] <= MOST * m.stations.open[site])
m.budget = pyo.Constraint(expr=m.stations.cost + m.vehicles.cost <= BUDGET)
m.objective = pyo.Objective(expr=m.vehicles.stock[depot])

result = solve_model(m)
stock = {site: round(pyo.value(m.vehicles.stock[site])) for site in sites if m.stations.open[site].value > 0.5}
print(f"{result.status}: {len(stock)} stations and {sum(stock.values())} vehicles for {pyo.value(m.budget.body):,.0f}")
for site, vehicles in stock.items():
    print(f"  node {site}: {vehicles} vehicles")
