"""What a result proves, and what it does not, in plain words."""

import re
from collections.abc import Mapping
from typing import Any

from fleetform.solutions.text.captions import own_unit

Summary = Mapping[str, Any]

_UNITS = {"time": "seconds of driving", "distance": "metres of driving", "delay": "seconds of riders' delay"}
_UNITS |= {"cost": "in money", "vehicles": _UNITS["time"]}
_COSTS = {
    ("stations", "cover"): "(the stations' number, or their price)",
    ("stations", "max-coverage"): "(the demand out of reach)",
    ("stations", "p-median"): "(seconds from a station, times demand)",
    ("stations", "k-means"): "(seconds from a station, times demand)",
    ("fleet", "path-cover"): "vehicles",
}
_REDUCED_BY_OUR_BOUND = ("vga", "routes", "cover", "max-coverage", "p-median")
_PROVERS = {
    "solver": "came from the MIP solver",
    "lp": "came from fleetform's own LP and tree",
    "no column": "had nothing to choose",
}
_CAUSES = {
    "time_limit": "the time limit ended the search",
    "time_per_vehicle": "the time for one vehicle's groups ran out",
    "vehicles_per_request": "each request was offered to only some of the vehicles",
    "insertion_above": "large groups were routed by insertion",
    "max_groups": "there were too many groups to hold",
    "search_memory": "a search had too many routes to hold",
    "bound_stalled": "column generation could raise the bound no further",
    "riders_on_board": "the bound leaves out the riders on board",
    "no_pricing": "whole routes cannot be priced for this instance",
    "triangle_inequality": "a stop can be a shortcut in this network",
    "solver_limit": "the solver stopped on a limit of its own",
    "solver_error": "the solver failed",
    "model_size": "the model would be too large",
    "nonlinear": "the model is not linear, so it was solved on a pool of groups",
    "lookahead": "no exact plan left room for the later bookings, so insertion stood in",
    "order_of_legs": "too many trips overlap their returns to try every time between them",
    "interrupted": "the run was interrupted",
}


def explain(summary: Summary) -> list[str]:
    settings = summary.get("settings") or {}
    words = _simulation(summary, settings) if summary.get("kind") == "simulation" else _certificate(summary, settings)
    said = [summary.get("answer"), words, _prover(summary, settings), _unusable(summary), summary.get("message")]
    if assumptions := summary.get("assumptions"):
        said.append(f"This assumes: {' '.join(assumptions)}")
    said += summary.get("advice") or ()
    if line := settings.get("straight_line"):
        pace = f"{line['speed']:g} km/h over {line['circuity']:g} times the straight line"
        said.append(f"This is an estimate without roads: {pace}.")
    if reason := summary.get("method_reason"):
        said.append(f'The method is "{settings.get("method")}", because {reason}.')
    if summary.get("zero") and "answer" not in summary:
        said.append(f"Seconds count from {str(summary['zero']).replace('T', ' ')}.")
    return [text for text in said if text]


def _prover(summary: Summary, settings: Summary) -> str:
    """Who did the proof, if there is one."""
    proved_by = summary.get("proved_by")
    solver = f'the solver "{summary.get("solver")}"'
    if proved_by == "no column":
        return "There was nothing to choose, so the proof needed no solver."
    if proved_by == "solver":
        is_reduced = settings.get("method") in _REDUCED_BY_OUR_BOUND and not settings.get("plain")
        return f"The proof is by {solver}" + (", on what fleetform's own bound left open." if is_reduced else ".")
    if proved_by != "lp":
        return ""
    if summary.get("kind") != "solve":
        return "The proof is by fleetform's own bound, and not by a MIP solver."
    nodes = summary.get("nodes")
    tree = f" and {nodes:,} node{'s' * (nodes != 1)} of its own tree" if nodes else ""
    return f"The proof is by fleetform's own LP{tree}, and not by a MIP solver. That LP is always HiGHS's."


def _unusable(summary: Summary) -> str:
    if not (count := summary.get("unusable")):
        return ""
    rows, they, them = (
        ("is an unusable row", "It counts", "it") if count == 1 else ("are unusable rows", "They count", "them")
    )
    return (
        f"Of the {summary['requests']:,} requests, {count:,} {rows} of the source. {they} as not served, and no proof "
        f"covers {them}. The instance's unusable.csv says what to mend."
    )


def _certificate(summary: Summary, settings: Summary) -> str:
    status, cost, bound, gap = (summary.get(key) for key in ("status", "cost", "bound", "gap"))
    if status == "infeasible":
        return "Proved: there is no solution."
    if status == "unknown":
        return "No solution was found, and none is ruled out."
    if status is None or cost is None:
        return ""
    if settings.get("embedded"):
        return _of_users_model(summary, settings)
    kind, method = summary.get("kind", ""), settings.get("method", "")
    routing = (kind == "solve" and method != "multipath") or method == "mix"
    rivals = "choice among the paths considered" if kind == "solve" else "solution"
    unit = _UNITS.get(settings.get("objective", "")) if routing or kind == "rebalancing" else _COSTS.get((kind, method))
    if unit and (own := own_unit(summary)):
        unit = re.sub("seconds|metres", {"min": "minutes"}.get(own, own), unit).replace("in money", "")
    figure = f"It costs {_number(cost)} {unit or ''}".rstrip()
    has_penalties = routing and summary.get("penalties") is not None
    if has_penalties:
        rivals = "plan, with its own penalties and as many of the other requests served,"
        figure += f" and {_number(summary['penalties'])} in penalties"
        bound = None if bound is None else bound + summary["penalties"]
    elif routing and settings.get("objective") == "vehicles":
        rivals = "plan that serves as many with as few vehicles"
        figure = f"{_vehicles(summary)} {figure}"
    elif routing:
        rivals = "plan that serves as many"
    if bound is not None and gap == 0:
        figure += f", and no {rivals} costs less"
    elif bound is not None:
        figure += f", and no {rivals} costs less than {_number(bound)}" + (f" ({gap:.3%} below)" if gap else "")
    usable = "usable " if summary.get("unusable") else ""
    if status != "optimal":
        cause = _CAUSES.get(summary.get("stopped_by") or "", summary.get("stopped_by"))
        if most := summary.get("served_bound"):
            figure += f". It serves {summary['served']:,} {usable}requests, and no plan serves more than {most:,}"
        elif gap == 0 and summary.get("rejected") and settings.get("objective") != "vehicles":
            figure += ". Another plan may serve more"
        return f"Valid, but not proved optimal: {cause or 'this method makes no proof'}. {figure}."
    proved = f"Proved optimal to within {100 * settings.get('gap', gap):g}%" if gap else "Proved optimal"
    if routing and settings.get("reject_penalty") is not None:
        proved += f", with a penalty of {_number(settings['reject_penalty'])} for each rejection"
    elif routing and summary["served"] == summary["requests"]:
        proved += ": every request is served"
    elif has_penalties:
        proved += ", with the requests' own penalties"
    elif routing and usable:
        offered = summary["requests"] - summary["unusable"]
        proved += f" for the usable requests: no plan serves more than {summary['served']:,} of those {offered:,}"
    elif routing:
        proved += f": no plan serves more than {summary['served']:,} of the {summary['requests']:,} requests"
    return f"{proved}. {figure}."


def _vehicles(summary: Summary) -> str:
    used, least = summary.get("vehicles_used", 0), summary.get("vehicles_bound")
    text = f"It uses {used:,} vehicle{'s' * (used != 1)}"
    if least is None:
        return f"{text}."
    return f"{text}, and no plan that serves as many uses fewer{'' if least >= used else f' than {least:,}'}."


def _of_users_model(summary: Summary, settings: Summary) -> str:
    bound = summary.get("model_bound")
    gap = summary.get("model_gap")
    if summary["status"] != "optimal":
        verdict = (
            f"Valid, but not proved optimal for your model: {_CAUSES.get(summary['stopped_by'], summary['stopped_by'])}"
        )
    else:
        within = f" to within {100 * settings['gap']:g}%" if gap else ""
        verdict = f"Proved optimal{within} for your model, and only for that"
    objective = f"Its objective is {_number(summary['model_objective'])}"
    if bound is not None and gap != 0:
        objective += f", and no solution is better than {_number(bound)}"
    return f"{verdict}. {objective}. The routes cost {_number(summary['cost'])} {_UNITS[settings['objective']]}."


def _simulation(summary: Summary, settings: Summary) -> str:
    batches, proved, words = summary.get("batches", 0), summary.get("batches_optimal", 0), []
    if summary.get("stopped_by"):
        words.append("The run was interrupted, and admitted no further requests.")
    if batches and settings.get("dispatch") in ("vga", "multipath"):
        among = ", among the paths considered" * (settings["dispatch"] == "multipath")
        words.append(
            f"{proved:,} of {batches:,} batches were proved optimal to within {100 * settings['gap']:g}%{among}, each "
            "for what was known then. The whole run need not be optimal."
        )
        if (seconds := summary.get("lookahead")) is not None:
            words.append(
                f"A proof covers only the requests due within the look-ahead of {seconds:,g} s. Later bookings were "
                "placed by insertion."
            )
        if reason := summary.get("lookahead_reason"):
            words.append(f"That look-ahead was chosen because {reason}; --lookahead sets another.")
    elif settings.get("dispatch") == "custom" and (proved or summary.get("cutoffs")):
        words.append(
            f"{proved:,} of {batches:,} batches were proved optimal for the dispatcher's own model, each for what was "
            "known then."
        )
    elif batches:
        words.append("This dispatcher makes no proof of optimality.")
    if provers := summary.get("proved_by"):
        counts = [f"{provers[prover]:,} {phrase}" for prover, phrase in _PROVERS.items() if prover in provers]
        words.append(f"Of these proofs, {' and '.join(counts)}.")
    for cause, count in (summary.get("cutoffs") or {}).items():
        words.append(f"In {count:,} of the batches, {_CAUSES.get(cause, cause)}.")
    if settings.get("estimate"):
        words.append(f"Plans were made on estimated travel times, and {summary['late']:,} riders were late.")
    if settings.get("warm_up") is not None:
        span = (f"{summary[key]:,.0f} s" for key in ("measured_from", "measured_until"))
        words.append("The figures leave out the warm-up: they cover {} to {}.".format(*span))
    return " ".join(words)


def _number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")
