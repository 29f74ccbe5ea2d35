"""Two rules of our own on routes: what do last-in-first-out and a battery's range cost?

In a van with one door, whoever boarded last must alight first. That is a rule on the order of stops, which no list of
each group's cheapest route can keep. Every other van is electric, and their range shrinks from solve to solve.
"""

import matplotlib.pyplot as plt
import pyomo.environ as pyo

from fleetform import embed, solve_model
from fleetform.instances import generate_city


def is_not_last_in_first_out(routes):
    """Under that rule, a rider leaves behind as many people as were on board before the pickup."""
    stops = routes.stops
    before = stops.groupby("route")["load"].shift(fill_value=0)
    others = before.where(stops["action"] == "pickup", stops["load"])
    rides = others.groupby([stops["route"], stops["request"]])
    is_blocked = rides.min() != rides.max()
    return is_blocked.groupby("route").any().reindex(range(len(routes)), fill_value=False)


if __name__ == "__main__":
    city = generate_city(nodes=900, requests=40, vehicles=45, duration=120).override(max_delay=240)
    electric = [van for position, van in enumerate(city.vehicles["id"]) if position % 2]

    m = pyo.ConcreteModel()
    m.plan = embed(city)
    m.objective = pyo.Objective(expr=m.plan.cost + 10_000 * m.plan.rejected)
    one_door = m.plan.forbid(is_not_last_in_first_out)

    hours = {"Any order": {}, "Last in, first out": {}}
    for km in (6, 5, 4.5, 4, 3.5):
        m.plan.forbid(lambda routes, km=km: routes.metres > 1000 * km, vehicles=electric)
        for name, switch in zip(hours, (one_door.deactivate, one_door.activate), strict=True):
            switch()
            outcome = solve_model(m)
            plan = m.plan.result()
            hours[name][km] = plan.cost / 3600
            print(f"{name}, {km} km: {outcome.status}, {plan.summary['served']} served in {hours[name][km]:.2f} h")

    figure, ax = plt.subplots(layout="constrained")
    for name, curve in hours.items():
        ax.plot(list(curve), list(curve.values()), marker="o", label=name)
    ax.set(title="The least driving under two rules", xlabel="Range left in the batteries (km)", ylabel="Driving (h)")
    ax.legend()
    figure.savefig("loading_and_range.png")
