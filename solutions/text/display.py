"""A result's summary as a reader sees it: sentences and small tables, for a terminal, a notebook or a report."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import starmap, zip_longest
from textwrap import fill
from typing import Any

from fleetform.solutions.completeness import DOCUMENTS, ROWS
from fleetform.solutions.own_columns import OWN_COLUMNS
from fleetform.solutions.text.captions import TOPICS, Caption, caption, has_meaning, is_headline, own_unit
from fleetform.solutions.text.wording import explain
from fleetform.text_grid import Grid

Summary = Mapping[str, Any]
Block = str | Grid

# These are no figures, or are said in sentences.
_UNLISTED = {"format", "kind", "seed", "settings", "versions", "gridlock", "message", "measured_from", "measured_until"}
_UNLISTED |= {"cutoffs", "zero", "time_zone", "method_reason", "answer", "assumptions", "advice", OWN_COLUMNS, ROWS}
_UNLISTED |= {DOCUMENTS}
_PHASES = {f"{phase}_seconds" for phase in ("search", "pricing", "model", "solver", "simulation")}
_HEADLINES = (
    *("vehicles_used", "vehicle_km", "drive_seconds", "mean_wait", "mean_delay"),
    *("mean_walk", "mean_journey", "total_cost", "wall_seconds"),
)
_MOST_SIDE_BY_SIDE, _MOST_ERRORS, _WIDTH = 6, 5, 100


def as_text(shown: Sequence[Block]) -> str:
    """Small tables stand in pairs."""
    parts: list[str] = []
    left: list[str] = []
    for block in shown:
        lines = (fill(block, _WIDTH) if isinstance(block, str) else block.text()).splitlines()
        small = isinstance(block, Grid) and max(map(len, lines)) < _WIDTH // 2 - 3
        if small and left:
            parts[-1] = "\n".join(f"{a:<{_WIDTH // 2}}{b}".rstrip() for a, b in zip_longest(left, lines, fillvalue=""))
        else:
            parts.append("\n".join(lines))
        left = lines if small and not left else []
    return "\n\n".join(parts)


def as_html(parts: Sequence[Block]) -> str:
    inner = (f'<p style="flex:100%">{escape(part)}</p>' if isinstance(part, str) else part.html() for part in parts)
    return (
        f'<div class="blocks" style="display:flex;flex-wrap:wrap;gap:0 2.5em;align-items:start">{"".join(inner)}</div>'
    )


def has_more(summary: Summary) -> bool:
    """Whether this kind of result has too many figures to show them all at first."""
    return (summary.get("kind") in ("solve", "simulation") and "served" in summary) or "assumptions" in summary


def headlines(summary: Summary) -> list[Block]:
    """What a result says first."""
    if not has_more(summary):
        return blocks(summary)
    if "assumptions" in summary:
        return list(explain(summary))
    reasons = summary.get("rejections")
    rejections = [f"{caption('rejections')}: {caption('rejections').text(reasons)}"] if reasons else []
    rows = [("Served", f"{summary['served']:,} of {summary['requests']:,} requests")]
    for key in _HEADLINES:
        if is_headline(summary, key):
            rows.append((caption(key).title, caption(key, own_unit(summary)).spoken(summary[key])))
    return [*explain(summary), Grid((), rows), *rejections]


def blocks(summary: Summary) -> list[Block]:
    if summary.get("kind") == "sweep":
        return [summary["title"], *sweep_part(summary, "main"), *sweep_notes(summary)]
    if summary.get("kind") == "bench":
        return _bench(summary["results"])
    return [*explain(summary), *figure_grids(summary)]


def figure_grids(summary: Summary, in_minutes: bool = False) -> list[Block]:
    """`in_minutes` gives seconds as hours and minutes."""
    unit = own_unit(summary)
    left = {
        key: value
        for key, value in summary.items()
        if key not in _UNLISTED | _PHASES and value not in (None, [], {}) and has_meaning(key, unit)
    }
    lists = [
        f"{caption(key)}: {caption(key).text(left.pop(key))}"
        for key in list(left)
        if isinstance(left[key], list | dict)
    ]
    topics = TOPICS if summary.get("kind") in ("solve", "simulation") else {}
    groups = {title: {key: left.pop(key) for key in keys if key in left} for title, keys in topics.items()}
    if summary.get("kind") == "simulation":
        groups["Computing"] |= left
    else:
        groups = {"Result": left} | groups

    def row(key: str, value: Any) -> tuple[str, str]:
        named = caption(key, unit)
        if in_minutes and _is_long(named, value):
            return named.title, named.spoken(value)
        return str(named), named.text(value)

    grids = (Grid((), list(starmap(row, own.items())), caption=title.upper()) for title, own in groups.items() if own)
    return [*grids, *lists]


def _is_long(named: Caption, value: Any) -> bool:
    return named.unit == "s" and isinstance(value, int | float) and 60 <= value < math.inf


def comparison(
    names: Sequence[Sequence[str]],
    titles: Sequence[str],
    rows: Sequence[Summary],
    keys: Sequence[str],
    in_minutes: bool = False,
) -> Grid:
    """Each row has a name under each of the `titles`. A few rows stand side by side, and more under each other.

    `in_minutes` gives a figure as hours and minutes in all rows, if it takes a minute or more in one.
    """
    spoken = {key for key in keys if in_minutes and any(_is_long(caption(key), row.get(key)) for row in rows)}

    def cell(row: Summary, key: str) -> str:
        if key in spoken and row.get(key) is not None:
            return caption(key).spoken(row[key])
        text, width = caption(key).text(row.get(key)), row.get(f"{key}_ci95")
        return f"{text} ± {caption(key).text(width)}" if width else text

    cells = [[cell(row, key) for key in keys] for row in rows]
    heads = [caption(key).title if key in spoken else str(caption(key)) for key in keys]
    if len(rows) <= _MOST_SIDE_BY_SIDE and len(titles) <= 1:
        lines = list(
            zip([*titles, *heads], *([*name, *own] for name, own in zip(names, cells, strict=True)), strict=True)
        )
        return Grid(lines[0], lines[1:]) if titles else Grid((), lines)
    header = [fill(head, 12, break_long_words=False, break_on_hyphens=False) for head in (*titles, *heads)]
    return Grid(header, [[*name, *own] for name, own in zip(names, cells, strict=True)], min(len(titles), 1))


def sweep_part(summary: Summary, part: str) -> list[Block]:
    rows, notes = [row for row in summary["means"] if row["part"] == part], []
    if not any(row["runs"] for row in rows):
        return []
    if "kept" in rows[0]:
        kept = [row for row in rows if row["kept"]]
        notes.append(f"{len(kept)} of {len(rows)} rows meet the study's conditions, any baseline included.")
        notes[-1] += " Only those are shown." if len(kept) > 1 else " All are shown."
        rows = kept if len(kept) > 1 else rows
    axes = ["scenario"] * any(row["scenario"] for row in rows) + summary["axes"][part]
    names = [[caption(axis).text(row.get(axis)) for axis in axes] for row in rows]
    keys = [key for key in summary["columns"] if key not in axes]
    keys += ["status"] * ("status" not in keys and any(row["status"] != "done" for row in rows))
    if any(row.get(f"{key}_ci95") for row in rows for key in keys):
        notes.append("Means over the seeds, ± half the 95% confidence interval.")
    return [comparison(names, [str(caption(axis)) for axis in axes], rows, keys), *notes]


def sweep_notes(summary: Summary) -> list[Block]:
    counts = {
        "were finished before": summary["skipped"],
        "failed": summary["failed"],
        "are not done": summary["pending"],
    }
    others = [part for part in summary["axes"] if part != "main"]
    note = ", ".join([f"Runs: {summary['runs']:,}", *(f"{count:,} {what}" for what, count in counts.items() if count)])
    note += "." + f" results.csv has the sensitivity runs too: {', '.join(others)}." * bool(others)
    note += " This is the quick version, which is too small to draw conclusions from." * summary["settings"]["quick"]
    done = [row for row in summary["results"] if not row["error"]]
    if any(row.get("warm_up") is not None for row in done):
        note += " The figures leave out a warm-up."
    elif any(row.get("warm_up_min_span") for row in done):
        note += " The demand is too short for the warm-up, so whole runs are measured."
    errors = list(dict.fromkeys(row["error"] for row in summary["results"] if row["error"]))
    return [note, *(f"Error: {error}" for error in errors[:_MOST_ERRORS])]


def _bench(rows: Sequence[Summary]) -> list[Block]:
    forms = {"cost": ",.2f", "bound": ",.2f", "known": ",.2f", "gap_to_known": "+.2%", "seconds": ",.1f"}

    header = ["Instance", "Solver", "Method", "Status", "Proved by"]
    header += ["Cost", "Bound", "Known", "Gap to known", "Seconds"]
    if any(row.get("objective") == "vehicles" for row in rows):
        forms = {"vehicles": ",.0f", "known_vehicles": ",.0f"} | forms
        header[5:5] = ["Vehicles", "Known"]

    def cells(row: Summary) -> list[str]:
        status = row["status"] + (f" ({row['stopped_by']})" if row["stopped_by"] else "")
        figures = ("" if row.get(name) is None else format(row[name], form) for name, form in forms.items())
        return [str(row["instance"]), row["solver"], row["method"] or "", status, row.get("proved_by") or "", *figures]

    errors = (f"{row['instance']}, {row['solver']}: {row['error']}" for row in rows if row["error"])
    return [Grid(header, list(map(cells, rows)), 5), *errors]
