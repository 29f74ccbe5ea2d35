"""What the page shows of many runs: a sweep, or several results side by side."""

from collections.abc import Callable, Mapping
from functools import partial

from fleetform.report.comparisons import draw_sensitivity, draw_tradeoff
from fleetform.report.differences import differences
from fleetform.report.markup import Drawing, figures, folded, section, sheet, sheets, tag
from fleetform.report.runs import Runs, is_number, values
from fleetform.report.sections import verdicts
from fleetform.simulate.sweeps.file import MAIN
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import TOPICS, own_unit
from fleetform.solutions.text.display import comparison, sweep_notes, sweep_part

_COMPARED = ("status", "cost", "bound", "gap", "count", "covered_share", "mean_time", "max_time", "moved", "shortfall")
_CURVES = ("vehicle_km", "mean_delay", "service_rate")
_SOLVE_CURVES = ("cost", "served", "wall_seconds")
_MOST_CURVES = 6


def of_sweep(result: Result) -> str:
    summary = result.summary
    shown = [key for key in summary["columns"] if not key.startswith("sd_")]
    first = _SOLVE_CURVES if summary["settings"]["command"] == "solve" else _CURVES
    parts = [sheets(sweep_notes(summary))]
    for part in summary["axes"]:
        runs = Runs.of_sweep(result, part)
        tradeoff = [_tradeoff(runs)] if part == MAIN and len(runs.rows) > 1 else []
        own = [axis for axis in runs.independent_axes() if axis not in summary["axes"][MAIN]]
        curves = _curves(runs, own or runs.independent_axes(), [*first, *shown], lambda _: True)
        drawn = figures(tradeoff + curves)
        rows = sheets(sweep_part(summary, part))
        if part == MAIN:
            parts.append(section("Main runs", rows, drawn))
        else:
            parts.append(section(f"Sensitivity: {part}", drawn, folded("As a table", rows)))
    return "".join(parts)


def _tradeoff(runs: Runs) -> Drawing:
    return Drawing(partial(draw_tradeoff, runs), "large")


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

    def table_of(keys: list[str], rows: list[Mapping[str, object]], caption: str) -> str:
        known = [key for key in keys if any(row.get(key) is not None for row in rows)]
        return sheet(comparison(names, [caption], rows, known, in_minutes)) if known else ""

    topics = {"Result": list(_COMPARED)} | {title: list(keys) for title, keys in TOPICS.items()}
    unlike = len({(row.get("requests"), row.get("served")) for row in figures_of if "served" in row}) > 1
    note = ["These runs serve different numbers of requests, so their totals are not like for like."] if unlike else []
    tradeoff = [_tradeoff(runs)] if any("mean_delay" in row for row in figures_of) else []
    charts = figures(tradeoff + _curves(runs, runs.independent_axes(), [*_CURVES], is_number))
    return "".join(
        [
            *(tag("p", sentence, "answer") for sentence in differences(results)),
            verdicts(results),
            section("Charts", charts, sheets(note)),
            section(
                "Side by side",
                '<div class="tables">',
                table_of(runs.axes, runs.rows, "Settings that differ"),
                *(table_of(keys, figures_of, title) for title, keys in topics.items()),
                "</div>",
            ),
        ]
    )
