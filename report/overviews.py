"""What the page shows of many runs: a sweep, or several results side by side."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from fleetform.report.comparisons import draw_sensitivity, draw_tradeoff
from fleetform.report.markup import Drawing, figures, folded, section, sheet, sheets, tag
from fleetform.report.runs import Runs, values
from fleetform.report.sections import verdicts
from fleetform.simulate.sweeps.file import MAIN
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import TOPICS, caption, has_meaning, is_number, own_unit
from fleetform.solutions.text.display import comparison, sweep_notes, sweep_part

_COMPARED = ("status", "cost", "bound", "gap", "count", "covered_share", "mean_time", "max_time", "moved", "shortfall")
_CURVES = ("vehicle_km", "mean_delay", "service_rate")
_SOLVE_CURVES = ("cost", "served", "wall_seconds")
_MOST_CURVES = 6
# A smaller share is no difference worth a word.
_LEAST_DIFFERENCE = 0.0005


def of_sweep(result: Result) -> str:
    summary = result.summary
    shown = [key for key in summary["columns"] if not key.startswith("sd_")]
    first = _SOLVE_CURVES if summary["settings"]["command"] == "solve" else _CURVES
    parts = [sheets(sweep_notes(summary))]
    for part in summary["axes"]:
        runs = Runs.of_sweep(result, part)
        tradeoff = [Drawing(partial(draw_tradeoff, runs), "large")] if part == MAIN and len(runs.rows) > 1 else []
        own = [axis for axis in runs.independent_axes() if axis not in summary["axes"][MAIN]]
        curves = _curves(runs, own or runs.independent_axes(), [*first, *shown], lambda _: True)
        drawn = figures(tradeoff + curves)
        rows = sheets(sweep_part(summary, part))
        if part == MAIN:
            parts.append(section("Main runs", rows, drawn))
        else:
            parts.append(section(f"Sensitivity: {part}", drawn, folded("As a table", rows)))
    return "".join(parts)


def _curves(runs: Runs, axes: list[str], shown: list[str], counts: Callable[[object], bool]) -> list[Drawing]:
    """The figures that change, over each axis on which some curve has two values that count."""
    keys = [key for key in dict.fromkeys(shown) if sum(map(is_number, values(runs.rows, key))) > 1]
    axes = [
        axis
        for axis in axes
        if any(sum(map(counts, values(own, axis))) > 1 for own in runs.curves(axis, len(runs.rows))[0].values())
    ]
    most = _MOST_CURVES if len(axes) < 3 else _MOST_CURVES // 2
    return [Drawing(partial(draw_sensitivity, runs, axis, key)) for axis in axes for key in keys[:most] if key != axis]


def side_by_side(results: Mapping[str, Result]) -> str:
    runs = Runs.of_results(results)
    names = [[name] for name in results]
    figures_of = [result.summary for result in results.values()]
    in_minutes = not any(map(own_unit, figures_of))

    def table_of(keys: list[str], rows: list[Mapping[str, object]], title: str) -> str:
        known = [key for key in keys if any(row.get(key) is not None for row in rows)]
        return sheet(comparison(names, [title], rows, known, in_minutes)) if known else ""

    topics = {"Result": list(_COMPARED)} | {title: list(keys) for title, keys in TOPICS.items()}
    unlike = len({(row.get("requests"), row.get("served")) for row in figures_of if "served" in row}) > 1
    note = ["These runs serve different numbers of requests, so their totals are not like for like."] if unlike else []
    has_delays = any("mean_delay" in row for row in figures_of)
    tradeoff = [Drawing(partial(draw_tradeoff, runs), "large")] if has_delays else []
    charts = figures(tradeoff + _curves(runs, runs.independent_axes(), [*_CURVES], is_number))
    answers = "".join(tag("p", sentence, "answer") for sentence in differences(results))
    tables = [table_of(runs.axes, runs.rows, "Settings that differ")]
    tables += [table_of(keys, figures_of, title) for title, keys in topics.items()]
    listed = section("Side by side", '<div class="tables">', *tables, "</div>")
    return answers + verdicts(results) + section("Charts", charts, sheets(note)) + listed


class _Phrase(NamedTuple):
    words: str
    less: str = "less"
    more: str = "more"


_PHRASES = {
    "served": _Phrase("serves {} requests", "fewer"),
    "vehicles_used": _Phrase("uses {} vehicles", "fewer"),
    "vehicle_km": _Phrase("drives {}"),
    "mean_wait": _Phrase("has {} waits", "shorter", "longer"),
    "mean_delay": _Phrase("has {} delays", "shorter", "longer"),
    "mean_journey": _Phrase("has {} journeys from door to door", "shorter", "longer"),
    "total_cost": _Phrase("costs {}"),
    "count": _Phrase("has {} stations", "fewer"),
    "mean_time": _Phrase("has {} times from a station", "shorter", "longer"),
    "moved": _Phrase("moves {} vehicles", "fewer"),
}
_OF_FLEETS = {"vehicles": _Phrase("needs {} vehicles", "fewer")}


def differences(results: Mapping[str, Result]) -> list[str]:
    """Say how the results differ from the first of them, in words and per cent."""
    (first_name, first), *others = results.items()
    sentences = []
    for name, result in others:
        summary, before = result.summary, first.summary
        phrases = _OF_FLEETS | _PHRASES if summary["kind"] == before["kind"] == "fleet" else _PHRASES
        unit = own_unit(summary)
        keys = [key for key in phrases if is_number(summary.get(key)) and is_number(before.get(key))]
        keys = [key for key in keys if has_meaning(key, unit) and unit == own_unit(before)]
        clauses = [clause for key in keys if (clause := _clause(phrases[key], key, summary[key], before[key], unit))]
        if clauses:
            listed = ", ".join(clauses[:-1]) + (", and " if len(clauses) > 1 else "") + clauses[-1]
            sentences.append(f"Against {first_name}, {name} {listed}.")
        elif keys:
            sentences.append(f"{name} and {first_name} do not differ in their main figures.")
    return sentences


def _clause(phrase: _Phrase, key: str, value: Any, before: Any, unit: str | None) -> str:
    if abs(value - before) <= _LEAST_DIFFERENCE * abs(before) + 1e-9:
        return ""
    direction = phrase.less if value < before else phrase.more
    size = f"{abs(value / before - 1):.1%} {direction}" if before > 0 else direction
    spoken = caption(key, unit).spoken
    return f"{phrase.words.format(size)} ({spoken(value)} against {spoken(before)})"
