"""How much driving does the riders' patience save? The front of driving against delay (Čáp and Alonso-Mora 2018).

Every point serves everyone, and is proved: no plan drives less without more delay.
"""

import matplotlib.pyplot as plt
import pyomo.environ as pyo

from fleetform import embed
from fleetform.instances import generate_city
from fleetform.report import plot_front
from fleetform.solving import pareto_front

city = generate_city(nodes=900, requests=40, vehicles=40).override(max_delay=300)

m = pyo.ConcreteModel()
m.plan = embed(city, objective="distance")
m.everyone = pyo.Constraint(expr=m.plan.rejected == 0)
kilometres = m.plan.cost / 1000
mean_delay = m.plan.total("delay") / len(city.requests)
front = pareto_front(m, kilometres, mean_delay, points=10)

for point in front.itertuples():
    vehicles = point.plan.summary["vehicles_used"]
    print(f"{point.first:5.1f} km, {point.second:3.0f} s of delay: {vehicles} vehicles, proved: {point.proved}")
patient, hurried = front.iloc[0], front.iloc[-1]
saved = 1 - patient["first"] / hurried["first"]
print(f"{patient['second'] - hurried['second']:.0f} s more delay for the mean rider saves {saved:.0%} of the driving.")

figure, ax = plt.subplots(layout="constrained")
plot_front(front, ("Distance driven (km)", "Mean delay (s)"), ax=ax)
ax.set_title("Driving against delay", loc="left")
figure.savefig("driving_against_delay.png")
