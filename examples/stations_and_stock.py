"""How many stations are worth their rent, and how many vehicles should wait at each?

Three kinds of block make one model. `set_cover` opens stations within reach of every origin. `rebalancing` drives the
fleet out from the depot, to targets that are variables. One `group_assignment` for each of two mornings serves the
riders from the stations, whose stocks are its numbers of vehicles. The rent is a mutable parameter, so the model is
built once. All costs are in seconds of driving.
"""

import matplotlib.pyplot as plt
import pandas as pd
import pyomo.environ as pyo

from fleetform import solve_model
from fleetform.formulations import group_assignment, rebalancing, set_cover
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_city

RADIUS = 360  # seconds from a station to an origin
FLEET, BAYS = 14, 5  # vehicles in all, and the most at a station
PENALTY = 1500  # for a rejection
RENTS = [0, 100, 250, 500, 1000]

city = generate_city(nodes=900, requests=32, vehicles=40).override(max_delay=200)
network = city.network
depot, *sites = city.vehicles["node"].drop_duplicates().iloc[:13].tolist()
# One vehicle at each site stands for all that wait there.
city = city.replace(vehicles=pd.DataFrame({"id": sites, "node": sites, "capacity": 4}))
mornings = [city.replace(requests=city.requests[first::2]) for first in range(2)]
origins = city.requests["origin"].unique().tolist()
covers = {origin: [site for site in sites if network.travel_time(site, origin) <= RADIUS] for origin in origins}

m = pyo.ConcreteModel()
m.rent = pyo.Param(mutable=True, initialize=0, within=pyo.NonNegativeReals)
m.stock = pyo.Var(sites, domain=pyo.Integers, bounds=(0, BAYS))
m.stations = set_cover(covers, cost=dict.fromkeys(sites, m.rent))
m.moves = rebalancing({depot: FLEET}, m.stock, {(depot, site): network.travel_time(depot, site) for site in sites})
m.mornings = pyo.Block(range(len(mornings)))
for block, morning in zip(m.mornings.values(), mornings, strict=True):
    block.plan = group_assignment(feasible_groups(morning), counts=m.stock, promised=[])

m.delivered = pyo.Constraint(expr=m.moves.shortfall == 0)
m.only_if_open = pyo.Constraint(sites, rule=lambda m, site: m.stock[site] <= BAYS * m.stations.open[site])
m.not_empty = pyo.Constraint(sites, rule=lambda m, site: m.stock[site] >= m.stations.open[site])
m.driving = pyo.Expression(expr=sum(block.plan.cost for block in m.mornings.values()) / len(mornings))
m.rejected = pyo.Expression(expr=sum(block.plan.rejected for block in m.mornings.values()) / len(mornings))
m.objective = pyo.Objective(expr=m.stations.cost + m.moves.cost + m.driving + PENALTY * m.rejected)

results, stocks, costs = {}, {}, {}
for rent in RENTS:
    m.rent = rent
    results[rent] = solve_model(m, gap=0)
    stocks[rent] = {site: round(m.stock[site].value) for site in sites if m.stations.open[site].value > 0.5}
    parts = {
        "Driving out": m.moves.cost,
        "Serving": m.driving,
        "Rejections": PENALTY * m.rejected,
        "Rent": m.stations.cost,
    }
    costs[rent] = {name: pyo.value(part) / 3600 for name, part in parts.items()}
    print(f"Rent {rent}: {results[rent].status}, {sum(stocks[rent].values())} vehicles at {len(stocks[rent])} stations")

figure, (bars, *maps) = plt.subplots(1, 3, figsize=(13, 4.6), layout="constrained")
pd.DataFrame(costs).T.plot.bar(ax=bars, stacked=True, rot=0)
bars.bar_label(bars.containers[-1], [f"{len(stock)} stations" for stock in stocks.values()], fontsize="small")
bars.set(title="The least cost of a morning", xlabel="Rent of a station (s)", ylabel="Cost (hours of driving)")
bars.margins(y=0.3)
bars.legend(ncols=2, loc="upper left")
places = network.nodes.set_index("id")[["x", "y"]] / 1000
for ax, rent in zip(maps, [RENTS[0], RENTS[-1]], strict=True):
    ax.scatter(*places.loc[origins].to_numpy().T, s=10, color="grey", label="Origin")
    ax.scatter(*places.loc[[depot]].to_numpy().T, s=160, marker="*", color="tab:red", label="Depot")
    ax.scatter(*places.loc[sites].to_numpy().T, s=130, marker="s", color="none", edgecolor="grey", label="Closed site")
    ax.scatter(*places.loc[list(stocks[rent])].to_numpy().T, s=130, marker="s", color="black", label="Station")
    for site, vehicles in stocks[rent].items():
        ax.text(*places.loc[site], vehicles, color="white", ha="center", va="center_baseline")
    ax.set(title=f"Stocks at a rent of {rent} s", xlabel="x (km)", ylabel="y (km)", aspect="equal")
figure.legend(*maps[0].get_legend_handles_labels(), loc="outside right upper")
figure.savefig("stations_and_stock.png")
