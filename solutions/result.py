"""What a command computed, and its folder format."""

import datetime
import json
import logging
import math
import os
import platform
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform import __version__
from fleetform.errors import InputError
from fleetform.file_guard import reading_own_output
from fleetform.ids import name_series
from fleetform.instances.folder import SETTINGS_FILE
from fleetform.reading.options import reading
from fleetform.reading.table_files import TableFile
from fleetform.reading.tables import Schema, Table, column_name, match_header
from fleetform.reading.text import ends_with_newline, read_json, read_text
from fleetform.solutions.clock_times import CLOCK_COLUMNS, clock_figures, with_clock_times
from fleetform.solutions.completeness import DOCUMENTS, ROWS, cut_short
from fleetform.solutions.own_columns import OWN_COLUMNS, own_columns
from fleetform.solutions.text.display import as_html, as_text, blocks, figure_grids, has_more, headlines
from fleetform.writing import Earlier, PathLike, claim, format_fault, left_behind, require_writable, write_folder

_log = logging.getLogger("fleetform")

# A result is written in the first format that can hold it. In format 2, requests.csv has unusable rows.
FORMATS = (1, 2)
SUMMARY_FILE = "summary.json"

TABLES = {
    "stops": Schema(("vehicle", "request", "action", "node", "time"), keep_others=True),
    "requests": Schema(("request", "served"), keep_others=True),
    "legs": Schema(("vehicle", "source", "target", "start", "end", "length"), keep_others=True),
    "batches": Schema(("batch", "time"), keep_others=True),
    "stations": Schema(("id", "node"), keep_others=True),
    "coverage": Schema(("node", "station"), keep_others=True),
    "moves": Schema(("source", "target", "vehicles"), keep_others=True),
    "stock": Schema(("node", "vehicles", "target"), keep_others=True),
    "vehicles": Schema(("id", "node", "capacity"), keep_others=True),
    "chains": Schema(("vehicle", "request"), keep_others=True),
    "paths": Schema(("nodes", "edges"), keep_others=True),
    "columns": Schema(("column", "cost"), keep_others=True),
    "results": Schema(("instance", "status"), keep_others=True),
    "junctions": Schema(("id",), keep_others=True),
    "links": Schema(("source", "target", "length", "time"), keep_others=True),
    "fleet": Schema(("id", "node", "capacity"), keep_others=True),
    "states": Schema(("time",), keep_others=True),
    "means": Schema(("runs",), keep_others=True),
    "breaks": Schema(("vehicle", "earliest", "latest", "duration"), keep_others=True),
    "duties": Schema(("vehicle", "start", "end"), keep_others=True),
    "curves": Schema(("vehicles", "service_rate"), keep_others=True),
    "progress": Schema(("seconds", "cost"), keep_others=True),
    "trials": Schema(("vehicles",), keep_others=True),
}
_ROADS = ("junctions.csv", "links.csv")
_SCENE = ("fleet.csv", "breaks.csv", *_ROADS)
# A solve has these only if it chooses the vehicles' paths.
PATH_FILES = ("legs.csv", "paths.csv")
# The files that each kind of result may have, beside its summary.
FILES = {
    "solve": ("stops.csv", "requests.csv", *PATH_FILES, *_SCENE, "duties.csv", "progress.csv", "solution.json"),
    "cover": ("columns.csv",),
    "bench": ("results.csv", "profile.svg"),
    "sweep": ("results.csv", "means.csv"),
    "paths": ("paths.csv",),
    "simulation": ("stops.csv", "requests.csv", "legs.csv", "batches.csv", "states.csv", *_SCENE),
    "stations": ("stations.csv", "coverage.csv", *_ROADS, "stations.geojson"),
    "rebalancing": ("moves.csv", "stock.csv"),
    "fleet": ("vehicles.csv", "chains.csv", "trials.csv", "curves.csv", "breaks.csv"),
}
# A result that does not count its rows is from before these files.
_LATER_FILES = ("breaks.csv", "duties.csv", "progress.csv", "curves.csv")
_ID_COLUMNS = {"id", "vehicle", "request", "node", "end_node", "station", "source", "target", "column"}
_ID_COLUMNS |= {"origin", "destination"}
_FLAG_COLUMNS = {"served", "enough", "shared", "through", "is_station"}
_WORD_COLUMNS = {"action", "purpose", "reason", "status", "stopped_by", "instance", "solver", "method", "error", "key"}
_WORD_COLUMNS |= {"tags", "together", "type", "objective", "rebalance"}
_WORD_COLUMNS |= CLOCK_COLUMNS
TEXT_COLUMNS = _ID_COLUMNS | _WORD_COLUMNS
# These keys of a summary say how it was made, and are no figures.
ABOUT_THE_RECORD = ("format", "kind", "settings", "seed", "versions", "zero", ROWS)
_LIBRARIES = ("pyomo", "highspy", "numba", "numpy", "igraph")


@dataclass(frozen=True, repr=False)
class Result:
    """What a solve, a simulation or any other run computed. It prints as sentences and tables, in Jupyter too.

    docs/formats.md describes the tables, and docs/metrics.md the summary's keys.

    Attributes:
        summary: The content of summary.json: the `kind` of result, its metrics and its `settings`.
        tables: Each CSV file as a frame, by its name without ".csv", such as "stops".
        documents: The text of each other file, by its name, such as "stations.geojson".
    """

    summary: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    documents: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Documents are added to a finished result.
        if DOCUMENTS in self.summary and self.summary[DOCUMENTS] != list(self.documents):
            object.__setattr__(self, "summary", {**self.summary, DOCUMENTS: list(self.documents)})

    @property
    def status(self) -> str | None:
        """What is proved: "optimal", "feasible", "infeasible" or "unknown".

        None for a kind of result that has no single status, such as a simulation, whose batches each have one.
        """
        return self.summary.get("status")

    @property
    def cost(self) -> float | None:
        """The solution's cost, in the objective's unit; None without a solution."""
        return self._number("cost")

    @property
    def bound(self) -> float | None:
        """A lower bound on the cost of any solution that serves as many requests; None where none is proved."""
        return self._number("bound")

    @property
    def gap(self) -> float | None:
        """|cost - bound| / |cost|; None without both, or where that is not finite."""
        return self._number("gap")

    def _number(self, key: str) -> float | None:
        # JSON has no infinity, so a summary holds it as text.
        value = self.summary.get(key)
        return None if value is None else float(value)

    @property
    def stops(self) -> pd.DataFrame:
        """The table "stops" of a solve or a simulation: a row per action, each vehicle's in the order driven."""
        return self.tables["stops"]

    @property
    def requests(self) -> pd.DataFrame:
        """The table "requests" of a solve or a simulation: who is served or why not, with wait, ride and delay."""
        return self.tables["requests"]

    def __repr__(self) -> str:
        more = ["For all figures: --details, or details() in Python."] if has_more(self.summary) else []
        return as_text([*headlines(self.summary), *more])

    def _repr_html_(self) -> str:
        page = as_html(headlines(self.summary))
        if has_more(self.summary):
            page += f"<details><summary>All figures</summary>{as_html(figure_grids(self.summary))}</details>"
        return page

    def details(self) -> str:
        """Give all the summary's figures, of which a plan or a simulation prints only the main ones.

        Returns:
            Sentences and tables to print, with times in seconds.
        """
        return as_text(blocks(self.summary))

    def to_json(self) -> str:
        """Give the summary as JSON.

        Returns:
            The text of summary.json, which `--json` prints.
        """
        return json.dumps(self.summary, indent=2, allow_nan=False) + "\n"

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write the result's folder, for `read_result`, `check` and reports.

        Args:
            path: The folder, which is made if need be.
            force: Replace a result that is there already. Other files in the folder stay as they are.

        Raises:
            InputError: If a result is there and `force` is not set, another file is in the way, or the folder holds an
                instance or cannot be written.
        """
        write_result(self, Path(path), force)


def write_result(result: Result, folder: Path, force: bool, own: Collection[str] = ()) -> None:
    """Write a result's folder. The files named in `own` count as fleetform's, even if the summary is lost."""
    tables = {f"{name}.csv": table for name, table in result.tables.items()}
    # The tables may have been changed since they were counted.
    counted: dict[str, Any] = {ROWS: _rows_of(result.tables)} if ROWS in result.summary else {}
    if counted and result.documents:
        counted[DOCUMENTS] = list(result.documents)
    summary = replace(result, summary={**result.summary, **counted}).to_json()
    write_folder(folder, {**tables, **result.documents, SUMMARY_FILE: summary}, force, _earlier_result(folder, own))


def require_result(given: object, user: str) -> None:
    """Refuse what is neither a result nor a path. What `solve_model` returns is easily taken for one."""
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(
            f"{user} needs a Result or its folder, not a {type(given).__name__}. After solve_model, take the "
            "result() of a block from fleetform.embed, or make one of your own routes with fleetform.evaluate."
        )


def _rows_of(tables: Mapping[str, pd.DataFrame]) -> dict[str, int]:
    return {name: len(table) for name, table in tables.items()}


def _kind(summary: Mapping[str, Any]) -> str:
    return next((kind for kind in FILES if kind == summary.get("kind")), "solve")


def claim_result_folder(folder: Path, names: Iterable[str], force: bool, own: Collection[str] = ()) -> None:
    """Fail if a result with these files could not be written here, so that a long run does not end that way."""
    claim(folder, [SUMMARY_FILE, *names], force, _earlier_result(folder, own))


def require_room_for(folder: Path, document: str) -> None:
    """Fail if this could not be added to the result that a run is about to write here."""
    require_writable(folder, [document], True, _earlier_result(folder, ()))


def earlier_summary(folder: Path) -> dict[str, Any]:
    """The summary in a folder that is to be written; empty if there is none that can be read."""
    with reading_own_output(), suppress(InputError):
        return read_summary(folder / SUMMARY_FILE)
    return {}


def _earlier_result(folder: Path, own: Collection[str]) -> Earlier:
    if (folder / SETTINGS_FILE).exists():
        raise InputError(f"{folder} holds an instance, whose files a result would replace. Choose another folder.")
    summary = earlier_summary(folder)
    if summary.get("kind") == _kind(summary):
        written = [SUMMARY_FILE, *_listed_files(summary)]
        # Of the plans that do not list their documents, only a CTU instance's has this one, and it has no map.
        if DOCUMENTS not in summary and (folder / "junctions.csv").exists():
            written = [name for name in written if name != "solution.json"]
        return Earlier(written)
    if own:
        return Earlier([SUMMARY_FILE, *own])
    is_damaged = (folder / SUMMARY_FILE).exists() and not summary
    if is_damaged or left_behind(folder, SUMMARY_FILE):
        return Earlier(doubtful={SUMMARY_FILE, *(name for names in FILES.values() for name in names)})
    return Earlier()


def files_of(summary: Mapping[str, Any]) -> list[str]:
    """The files that are read as part of this result. Any other in its folder is the user's."""
    possible = FILES[_kind(summary)]
    if "versions" not in summary:  # Another tool has written it.
        return list(possible)
    listed = _listed_files(summary)
    return [name for name in possible if name in listed]


def _listed_files(summary: Mapping[str, Any]) -> list[str]:
    """The files that a summary names. Where that of a release names none, they follow from its kind and method."""
    possible = FILES[_kind(summary)]
    rows, documents, settings = (summary.get(key) for key in (ROWS, DOCUMENTS, "settings"))
    if isinstance(rows, Mapping):
        tables = [f"{name}.csv" for name in rows]
    else:
        chose_paths = isinstance(settings, Mapping) and settings.get("method") == "multipath"
        lacking = _LATER_FILES if chose_paths or _kind(summary) != "solve" else _LATER_FILES + PATH_FILES
        tables = [name for name in possible if name.endswith(".csv") and name not in lacking]
    if not isinstance(documents, list):
        documents = [name for name in possible if not name.endswith(".csv")]
    # A summary is not trusted with anything outside its own folder.
    return [name for name in map(str, [*tables, *documents]) if Path(name).name == name]


def new_result(
    kind: str,
    figures: Mapping[str, Any],
    settings: Mapping[str, Any],
    wall_seconds: float,
    tables: Mapping[str, pd.DataFrame],
    seed: int | None = None,
    zero: datetime.datetime | None = None,
) -> Result:
    """Make a result of these figures and tables. With the instance's `zero`, date-times stand beside the seconds."""
    versions = {"fleetform": __version__, "python": platform.python_version()}
    summary = {
        "format": 2 if "unusable" in figures and "requests" in tables else 1,
        "kind": kind,
        **figures,
        "wall_seconds": round(wall_seconds, 3),
        "settings": settings,
        "seed": seed,
        ROWS: _rows_of(tables),
        "versions": versions | {library: version(library) for library in _LIBRARIES},
    }
    if not all(name.endswith(".csv") for name in FILES[kind]):
        summary[DOCUMENTS] = []
    if "requests" in tables and (own := own_columns(tables["requests"].columns)):
        summary[OWN_COLUMNS] = own
    if zero is None:
        return Result(as_json_types(summary), tables)
    return Result(as_json_types(summary | clock_figures(zero)), with_clock_times(tables, zero))


def as_json_types(value: Any) -> Any:
    """The value in JSON's types, where infinity has to be text."""
    if isinstance(value, Mapping):
        return {str(key): as_json_types(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [as_json_types(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def read_result(path: PathLike) -> Result:
    """Read a result from its folder.

    Args:
        path: A folder that `Result.write` or `--out` wrote.

    Returns:
        The summary, with those of the result's tables and documents that are in the folder. A warning names each table
        that is cut short.

    Raises:
        InputError: If the summary is missing or of a later format, or a file is faulty.
    """
    folder = Path(path)
    summary = read_summary(folder / SUMMARY_FILE)
    kind, names = _kind(summary), files_of(summary)
    tables = {
        name: _free_frame(table) if kind == "sweep" else _frame(table, name, summary.get(OWN_COLUMNS))
        for name, table in read_tables(folder, names).items()
    }
    for file, cause in cut_short(summary, tables):
        _log.warning("%s: %s", folder / file, cause)
    others = [name for name in names if not name.endswith(".csv") and (folder / name).exists()]
    return Result(summary, tables, {name: read_text(folder / name, always_utf8=True) for name in others})


def read_tables(folder: Path, names: Iterable[str]) -> dict[str, Table]:
    paths = [folder / name for name in names if name.endswith(".csv")]
    # A result is UTF-8, whatever the files of its instance are.
    with reading(encoding=None):
        return {path.stem: _whole_rows(path) for path in paths if path.exists()}


def _whole_rows(path: Path) -> Table:
    """Read a table without a last row that breaks off, which `cut_short` then misses."""
    source = TableFile(path, TABLES[path.stem])
    table = source.whole(match_header(source.header, TABLES[path.stem], source.place))
    if source.ends_short and not ends_with_newline(path):
        table.keep(range(len(table) - 1))
    return table


def read_summary(path: Path) -> dict[str, Any]:
    summary = read_json(path)
    if not isinstance(summary, dict):
        raise InputError(f"{path}, line 1: a summary must be a JSON object.")
    if cause := format_fault(summary, *FORMATS):
        raise InputError(f"{path}: {cause}")
    return summary


def _frame(table: Table, name: str, own_titles: Any) -> pd.DataFrame:
    """Type a table's columns. The user's own stay text, as does any further one with no cell like a number."""
    own = set(map(column_name, own_titles)) if name == "requests" and isinstance(own_titles, list) else set()
    required = TABLES[name].required
    # In these two tables, `served` is a count.
    flags = _FLAG_COLUMNS - {"served"} if name in ("trials", "progress") else _FLAG_COLUMNS
    columns: dict[str, Any] = {}
    for column in table.cells:
        if column in own:
            columns[table.titles[column]] = pd.Series(table.cells[column], dtype=object)
        elif column in TEXT_COLUMNS:
            columns[column] = name_series(table.names(column, required=False))
        elif column in ("edges", "shape") or (column == "nodes" and name not in ("results", "means", "batches")):
            columns[column] = name_series(table.cells[column])
        elif column in flags:
            columns[column] = table.flags(column)
        elif column not in required and _are_notes(table.cells[column]):
            columns[column] = name_series(table.cells[column])
        else:
            columns[column] = table.numbers(column, math.nan, least=-math.inf)
    table.raise_faults()
    return pd.DataFrame(columns)


def _are_notes(cells: Iterable[Any]) -> bool:
    beginnings = {str(cell).lower()[:3] for cell in cells if cell}
    return bool(beginnings) and all(text[0].isalpha() and text != "inf" for text in beginnings)


def _free_frame(table: Table) -> pd.DataFrame:
    """Type a sweep's table. Its columns are its settings, so each takes the type that its cells allow."""
    columns: dict[str, Any] = {}
    for column, cells in table.cells.items():
        texts = pd.Series(cells, dtype=object)
        columns[column] = texts.replace({"True": True, "False": False})
        if column not in {*_WORD_COLUMNS, "part", "scenario"}:
            with suppress(ValueError):
                columns[column] = pd.to_numeric(texts)
    table.raise_faults()
    return pd.DataFrame(columns)
