"""A fleet's size in words: the answer, what it assumes, and what would change it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fleetform.instances.instance import Instance
from fleetform.routing.rules import has_costs
from fleetform.simulate.sizing.service_rate import Sizing
from fleetform.units import duration_text

Figures = Mapping[str, Any]

_MOST_TYPES_NAMED = 4


def answer(figures: Figures) -> str | None:
    if figures.get("vehicles") is None:
        return None
    vehicles = int(figures["vehicles"])
    words = _vehicles(vehicles)
    if len(types := figures.get("mix", ())) > 1:
        used = [f'{kind["vehicles"]:,} like "{kind["type"]}"' for kind in types if kind["vehicles"]]
        words += f" ({', '.join(used)})" if 0 < len(used) <= _MOST_TYPES_NAMED else ""
    if "served" in figures:
        words += f" serve{'s' * (vehicles == 1)} {figures['served']:,} of the {figures['requests']:,} requests"
    else:
        words += " keep every station in stock"
    if figures.get("vehicle_km") is not None:
        words += f", with {figures['vehicle_km']:,.0f} km of driving"
    if figures.get("total_cost") is not None:
        words += f". That costs {figures['total_cost']:,.2f}"
        words += f", or {figures['cost_per_rider']:,.2f} a rider" if figures.get("cost_per_rider", 0) > 0 else ""
    return f"{words}."


def assumptions(method: str, instance: Instance, simulation: Figures) -> list[str]:
    if method == "path-cover":
        return [
            "Every trip is known in advance, nobody shares a ride, and nobody waits at all.",
            "Each vehicle starts at its first pickup, and works as long as it is needed.",
        ]
    if method == "stations":
        return ["Each request is served from its nearest station, nobody shares a ride, and stations are refilled."]
    fleet = instance.internal.vehicles
    seats = " or ".join(map(str, np.unique(fleet["capacity"])[:4]))
    shifts = "the shifts" if fleet["start"].any() or not np.isnan(fleet["end"]).all() else "no end of shift"
    vehicles = f"Vehicles are like the instance's: they have {seats} seats, start where those do, and have {shifts}."
    if method == "mix":
        return ["Every trip is known in advance, and rides are shared.", _limits(instance), vehicles]
    rule = simulation.get("rebalance", "none")
    idle = "stay where they are" if rule == "none" else "are rebalanced" + (f' by "{rule}"' * isinstance(rule, str))
    return [
        "Each request becomes known at its time, and rides are shared.",
        _limits(instance),
        vehicles,
        f"Idle vehicles {idle}.",
    ]


def _limits(instance: Instance) -> str:
    service = instance.service
    limits = {"wait": service.max_wait, "be delayed by": service.max_delay, "ride for": service.max_ride}
    said = [f"{verb} at most {duration_text(seconds)}" for verb, seconds in limits.items() if seconds is not None]
    if not said:
        return "Only the requests' own limits bind."
    return f"A rider without limits of their own may {' and '.join(said)}."


def advice(method: str, instance: Instance, searches: Sequence[Sizing], relaxed: Sizing | None) -> list[str]:
    """Say what would change the answer. With "service-rate" that is the first search. Any second has rebalancing."""
    said = []
    if searches and method != "service-rate":
        said.append(f"If each request is dispatched as it comes, without rebalancing, {_outcome(searches[0])}.")
    if len(searches) > 1 and searches[0].vehicles == searches[1].vehicles:
        said.append("Rebalancing would not change that.")
    elif len(searches) > 1:
        option = "" if method == "service-rate" else f"--service-rate {searches[1].rate:g} "
        said.append(
            f"If idle vehicles drive to where requests were turned away, {_outcome(searches[1])} "
            f"({option}--rebalance requests)."
        )
    if relaxed:
        service = relaxed.instance.service
        limits = {"--max-wait": service.max_wait, "--max-delay": service.max_delay}
        options = [f"{option} {seconds:g}" for option, seconds in limits.items() if seconds]
        options += [f"--rebalance {relaxed.rule}"] * (relaxed.rule != "none")
        said.append(f"If riders may wait and be delayed twice as long, {_outcome(relaxed)} ({' '.join(options)}).")
    if not has_costs(instance):
        said.append("For what the fleet costs, give --fixed-cost, --cost-per-km or --cost-per-hour.")
    return said


def _outcome(search: Sizing) -> str:
    aim = f"{100 * search.rate:g}% of the requests"
    if search.vehicles is None:
        return f"no fleet serves {aim}: the most is {search.best_share:.0%}"
    cost = search.summaries.get(search.vehicles, {}).get("total_cost")
    return f"it takes {_vehicles(search.vehicles)} to serve {aim}" + (
        "" if cost is None else f", at a cost of {cost:,.2f}"
    )


def _vehicles(count: int) -> str:
    return f"{count:,} vehicle{'s' * (count != 1)}"
