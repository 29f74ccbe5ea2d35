"""A matrix of travel times as a table: square, with labels along both sides, or long, with a row for each pair.

A folder may hold square ones, as times.csv and lengths.csv, beside a nodes.csv with the places' coordinates.
"""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.ids import Ids, typed_ids
from fleetform.jit import Floats, Ints
from fleetform.network.graph import EDGE_COLUMNS, NODE_COLUMNS, Network
from fleetform.network.matrix import MOST_NODES, as_given, is_large_matrix, of_all_pairs
from fleetform.reading.options import LENGTH_UNIT_OF, METRES, SECONDS, TIME_UNIT_OF, assume, current
from fleetform.reading.table_files import HEADER_WITHIN, Row, TableFile, find_table, open_rows, read_table
from fleetform.reading.tables import Schema, Table, note_unused, tolerant

_CELLS_AT_ONCE = 200_000
# As R, pandas and spreadsheets write it.
_NO_PATH = frozenset(
    spelt
    for word in ("NA", "N/A", "#N/A", "NaN", "Null", "None", "Inf", "Infinity")
    for spelt in (word, word.lower(), word.upper())
)
# Without a unit in its title, a matrix is taken as it is only if its median drive lasts from 2 minutes to 4 hours.
_LEAST_SECONDS, _MOST_SECONDS = 120, 14_400
_LEAST_METRES_PER_SECOND = 0.5

_END_WORDS = {
    "source": ("from", "origin", "orig", "o", "source", "src", "start"),
    "target": ("to", "destination", "dest", "dst", "d", "target", "end"),
}
_ID_WORDS = ("", "id", "node", "node_id", "name", "place", "location", "stop", "stop_id", "zone", "zone_id", "index")
_END_TITLES = {
    f"{word}{joint}{kind}".rstrip("_"): end
    for end, words in _END_WORDS.items()
    for word in words
    for kind in _ID_WORDS
    for joint in ("_", "")
}


_TIME_WORDS = {"time", "times", "traveltime", "duration", "durations", "tt", "seconds", "minutes", "hours"}
_LENGTH_WORDS = {"length", "lengths", "distance", "distances", "dist", *LENGTH_UNIT_OF} - {"m"}
_OTHER_WORDS = {"departure", "arrival", "pickup", "speed", "per"}


class _Matrix(NamedTuple):
    """A matrix as its file has it. `cells` are NaN where it says nothing, and infinite where there is no path."""

    path: Path
    title: str
    ids: Ids
    cells: Floats


def read(path: Path) -> Network | None:
    """Read a square or a long table as a network; None if it is no matrix of either kind."""
    file = TableFile(path, Schema((), tuple(_END_WORDS), spellings=_END_TITLES), streamed=True)
    positions = _long_columns(file)
    if positions:
        times, lengths = _read_long(path, file, positions)
    elif square := _read_square(path):
        times, lengths = square, None
    else:
        return None
    return as_given(pd.DataFrame({"id": times.ids.values}), *_in_our_units(times, lengths))


def is_folder(folder: Path) -> bool:
    return find_table(folder, "times").exists() and not find_table(folder, "edges").exists()


def read_folder(folder: Path) -> Network:
    table = read_table(find_table(folder, "nodes"), NODE_COLUMNS)
    places = tolerant(lambda: Network(table, pd.DataFrame(columns=list(EDGE_COLUMNS.required))))
    times = _on_nodes(find_table(folder, "times"), places.internal.ids)
    file = find_table(folder, "lengths")
    lengths = _on_nodes(file, places.internal.ids) if file.exists() else None
    build = as_given if places.internal.through.any() else of_all_pairs
    return build(places.nodes.drop(columns="through", errors="ignore"), *_in_our_units(times, lengths))


def stored_tables(network: Network) -> dict[str, pd.DataFrame]:
    """By file name: the tables that `read_network` makes the same network of."""
    arrays = network.internal
    links, size = arrays.links, len(arrays.ids)
    if not is_large_matrix(network):
        return {"nodes.csv": network.nodes, "edges.csv": network.edges}
    tables = {"nodes.csv": network.nodes}
    for field, unit in {"time": "seconds", **({"length": "metres"} if links["length"].any() else {})}.items():
        cells = np.full((size, size), np.inf)
        np.fill_diagonal(cells, 0)
        cells[links["source"], links["target"]] = links[field]
        square = pd.DataFrame(cells, columns=pd.Index(arrays.ids.values, dtype=object))
        square.insert(0, unit, arrays.ids.column(np.arange(size)), allow_duplicates=True)
        tables[f"{field}s.csv"] = square
    return tables


def _words(title: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def _role_of(title: str) -> str | None:
    words = _words(title)
    if end := _END_TITLES.get("_".join(words)):
        return end
    if _OTHER_WORDS.intersection(words):
        return None
    if _TIME_WORDS.intersection(words) or (len(words) == 1 and len(words[0]) > 1 and words[0] in TIME_UNIT_OF):
        return "time"
    return "length" if _LENGTH_WORDS.intersection(words) else None


def _long_columns(file: TableFile) -> dict[str, int]:
    """The positions of a long table's columns, by role. There are none if the table is not a long one."""
    roles = list(map(_role_of, file.header))
    if "source" not in roles or "target" not in roles or (not file.header[0] and "time" not in roles):
        return {}
    if "time" not in roles:
        raise InputError(
            f"{file.place}: no column is known to have the travel times. The titles are {some(file.header, 20)}. "
            'Call it "seconds" or "minutes".'
        )
    titles = {role: [title for title, own in zip(file.header, roles, strict=True) if own == role] for role in roles}
    for role in ("source", "target", "time", "length"):
        if len(rivals := titles.get(role, [])) > 1:
            raise InputError(f"{file.place}: {some(rivals)} could each be the {role} of a drive. Keep one of them.")
    note_unused(file.place, "column", filter(None, titles.get(None, ())))
    return {role: at for at, role in enumerate(roles) if role}


def _read_long(path: Path, file: TableFile, positions: dict[str, int]) -> tuple[_Matrix, _Matrix | None]:
    numbers: dict[str, int] = {}
    pieces = [tolerant(partial(_pairs, piece, numbers)) for piece in file.pieces(positions, _CELLS_AT_ONCE)]
    pairs = pd.concat(pieces, ignore_index=True)
    labels = list(numbers)
    ids = _place_ids(str(path), [labels[number] for number in pairs["source"].unique()])
    place = np.array([ids.find(label) for label in labels], dtype=np.int64)
    size = len(ids)
    sources, targets = place[pairs["source"]], place[pairs["target"]]
    no_way_out = [label for label, found in zip(labels, place, strict=True) if found < 0]
    no_way_in = ids.values[np.setdiff1d(np.arange(size), targets)].tolist()
    if no_way_out or no_way_in:
        raise InputError(
            f"{path}: no row leads {'from' if no_way_out else 'to'} {some(no_way_out or no_way_in)}. Vehicles need the "
            "time from every place to every other. Add those rows, with a blank time where there is no path."
        )
    pairs["pair"] = sources * size + targets
    if pairs["pair"].duplicated().any():
        _refuse_contradictions(path, pairs)

    def matrix(role: str) -> _Matrix:
        cells = np.full((size, size), np.nan)
        cells[sources, targets] = pairs[role]
        return _Matrix(path, file.header[positions[role]], ids, cells)

    times = matrix("time")
    everyone = size * (size - 1)
    absent = int(np.isnan(times.cells).sum() - np.isnan(times.cells.diagonal()).sum())
    if absent and 2 * absent >= everyone:
        raise InputError(
            f"{path}: it has only {everyone - absent:,} of the {everyone:,} pairs of its {size:,} places. A matrix "
            "needs both directions of each, with a blank time where there is no path. If the rows are roads, save "
            "them as edges.csv beside a nodes.csv, and name their folder."
        )
    if absent:
        assume(f"{path}: {absent:,} pairs of places have no row, and so no path.")
    return times, matrix("length") if "length" in positions else None


def _pairs(piece: Table, numbers: dict[str, int]) -> pd.DataFrame:
    """Parse some rows of a long table. `numbers` gives each label one, in the order in which they are met."""
    columns: dict[str, Any] = {role: _figures(piece, role) for role in ("time", "length") if role in piece.cells}
    columns["time"][np.isnan(columns["time"])] = np.inf
    for end in _END_WORDS:
        piece.refuse(~piece.filled(end), "it names only one of its two places.")
    piece.raise_faults()
    for end in _END_WORDS:
        columns[end] = np.array([numbers.setdefault(label, len(numbers)) for label in piece.cells[end]], dtype=np.int32)
    return pd.DataFrame(columns | {"line": np.array(piece.row_names, dtype=np.int32)})


def _refuse_contradictions(path: Path, pairs: pd.DataFrame) -> None:
    distinct = pairs.drop_duplicates(pairs.columns.difference(["line", "source", "target"]))
    for pair in distinct["pair"][distinct["pair"].duplicated()][:1]:
        first, second = distinct["line"][distinct["pair"] == pair][:2]
        raise InputError(f"{path}, line {second}: line {first} has other figures for the same pair. Keep one of them.")


def _figures(table: Table, role: str) -> Floats:
    """A column's numbers: NaN for a blank, and infinite for a word that means no path."""
    cells = table.cells[role]
    if _NO_PATH.isdisjoint(cells):
        return table.numbers(role, math.nan)
    table = table.with_columns(**{role: [None if cell in _NO_PATH else cell for cell in cells]})
    return np.where([cell in _NO_PATH for cell in cells], np.inf, table.numbers(role, math.nan))


def _place_ids(place: str, labels: list[str]) -> Ids:
    if not 0 < len(labels) <= MOST_NODES:
        raise InputError(f"{place}: a matrix has from 1 to {MOST_NODES:,} places, and this one has {len(labels):,}.")
    ids = Ids(typed_ids(labels))
    for at, label in enumerate(labels):
        if not label or ids.find(label) != at:
            raise InputError(f'{place}: the label "{label}" is blank or stands twice. Each place needs its own.')
    return ids


def _read_square(path: Path) -> _Matrix | None:
    """Read a square table; None unless it has labels along both sides."""
    delimiter, rows = open_rows(path, len, streamed=True)
    top = list(islice(rows, HEADER_WITHIN))
    filled = [sum(map(bool, cells)) for _, cells in top]
    # The corner may be blank. Any rows above the header are titles.
    at = next((at for at, count in enumerate(filled[:-1]) if count >= max(2, max(filled) - 1)), None)
    if at is None:
        return None
    (line, header), (_, first_row) = top[at : at + 2]
    header = _without_trailing_blanks(header)
    # R leaves the corner out.
    if header[0] and len(_without_trailing_blanks(first_row)) == len(header) + 1:
        header = ["", *header]
    labels = Ids(header[1:])
    looks_square = (
        not header[0] or header[0].lower() in TIME_UNIT_OF or any(labels.find(row[0]) >= 0 for _, row in top[at + 1 :])
    )
    # A symmetric matrix without labels would pass for one whose labels are its first row and column.
    if not looks_square or re.fullmatch(r"[\d.,]+", header[0]):
        return None
    ids = _place_ids(f"{path}, line {line}", header[1:])

    cells = np.empty((len(ids), len(ids)))
    lines: dict[int, int] = {}  # by place: the line of its row
    rows = chain(top[at + 1 :], rows)
    while some_rows := list(islice(rows, max(1, _CELLS_AT_ONCE // len(ids)))):
        places = _places_of_rows(path, some_rows, ids, lines)
        flat = [cell or None for _, row in some_rows for cell in row[1 : len(header)]]
        names = np.repeat([line for line, _ in some_rows], len(ids)).tolist()
        table = Table(str(path), {"entry": flat}, names, delimiter)
        cells[places] = _figures(table, "entry").reshape(len(places), -1)
        table.raise_faults()
    if missing := [label for place, label in enumerate(ids.values) if place not in lines]:
        raise InputError(f"{path}: {some(missing)} has a column, but no row. Vehicles need the times from there too.")
    is_given = ~np.isnan(cells)
    if len(ids) > 2 and (is_given != is_given.T)[np.triu_indices(len(ids), 1)].all():
        raise InputError(
            f"{path}: each pair of places has a figure in one direction only. Fill in the other, or write inf where "
            "there is no path."
        )
    titles = [cell for _, row in top[:at] for cell in row if cell]
    return _Matrix(path, " ".join([*titles, header[0]]).strip(), ids, cells)


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def _places_of_rows(path: Path, rows: Sequence[Row], ids: Ids, lines: dict[int, int]) -> Ints:
    """Each row's place, which is entered in `lines`."""
    places = []
    for line, row in rows:
        place = ids.find(row[0])
        if place < 0:
            raise InputError(f'{path}, line {line}: "{row[0]}" has a row, but no column. Both need the same labels.')
        if lines.setdefault(place, line) != line:
            raise InputError(f'{path}, line {line}: "{row[0]}" has a row on line {lines[place]} already.')
        if len(row) <= len(ids) or any(row[len(ids) + 1 :]):
            raise InputError(
                f"{path}, line {line}: it has {len(row) - 1:,} entries, but there are {len(ids):,} places."
            )
        places.append(place)
    return np.array(places)


def _on_nodes(path: Path, ids: Ids) -> _Matrix:
    """The square table in this file, with the places of nodes.csv in their order."""
    matrix = _read_square(path)
    if matrix is None:
        raise InputError(f"{path}: it must be square, with the places' ids in its first row and its first column.")
    order = np.array([matrix.ids.find(node) for node in ids.values])
    if (order < 0).any():
        raise InputError(f"{path}: it has no row for {some(ids.values[order < 0])}, which the nodes beside it have.")
    return matrix._replace(ids=ids, cells=matrix.cells[np.ix_(order, order)])


def _in_our_units(times: _Matrix, lengths: _Matrix | None) -> tuple[Floats, Floats | None]:
    """Seconds and metres, infinite where there is no path."""
    is_drive = np.isfinite(times.cells) & (times.cells > 0)
    np.fill_diagonal(is_drive, False)
    seconds = _scaled(times.cells, _seconds_per_unit(times, times.cells[is_drive]))
    if stays := np.count_nonzero(np.isfinite(seconds.diagonal()) & (seconds.diagonal() > 0)):
        assume(f"{times.path}: the times from {stays:,} places to themselves are not used. To stay takes no time.")
    if lengths is None or np.isnan(lengths.cells).all():
        return seconds, None
    lacks_length = np.isfinite(seconds) & ~np.isfinite(lengths.cells)
    np.fill_diagonal(lacks_length, False)
    for source, target in times.ids.values[np.argwhere(lacks_length)[:1]]:
        raise InputError(f'{lengths.path}: the drive from "{source}" to "{target}" has a time, but no length.')
    return seconds, _scaled(lengths.cells, _metres_per_unit(lengths, lengths.cells[is_drive] / seconds[is_drive]))


def _scaled(cells: Floats, factor: float) -> Floats:
    # Without the rounding, 0.1 h would be 360.00000000000006 s.
    return np.where(np.isnan(cells), np.inf, cells if factor == 1 else (cells * factor).round(6))


def _unit_in(matrix: _Matrix, units: Mapping[str, str]) -> str | None:
    """The last unit that the matrix's title names. A single letter counts only at the title's end."""
    words = _words(matrix.title)
    named = [units[word] for at, word in enumerate(words, 1) if word in units and (len(word) > 1 or at == len(words))]
    return named[-1] if named else None


def _seconds_per_unit(times: _Matrix, drives: Floats) -> float:
    titled = _unit_in(times, TIME_UNIT_OF)
    if not titled and _role_of(times.title) == "length":
        raise InputError(f'{times.path}: "{times.title}" says that it has lengths. Vehicles need travel times.')
    chosen = current().time_unit if current().time_unit in SECONDS else None
    unit = titled or chosen or "s"
    if unit == chosen:
        current().used.add("time_unit")
    if titled or not len(drives):
        return SECONDS[unit]
    usual = float(np.median(drives))
    # --time-unit may have been meant for the trips alone.
    is_doubtful = usual * SECONDS[unit] > _MOST_SECONDS if chosen else not _LEAST_SECONDS < usual <= _MOST_SECONDS
    if is_doubtful and chosen != "s":
        raise InputError(
            f"{times.path}: its usual travel time is {usual:,.10g}, which may well not be in {unit}. Name the unit in "
            f'the title of the times, or in the corner of a square table, as "seconds" or "minutes"'
            + ("." if chosen else ", or pass --time-unit.")
        )
    assume(f"{times.path}: its travel times name no unit, and are read in {unit}.")
    return SECONDS[unit]


def _metres_per_unit(lengths: _Matrix, per_second: Floats) -> float:
    chosen = current().length_unit
    unit = _unit_in(lengths, LENGTH_UNIT_OF) or chosen
    if unit == chosen:
        current().used.add("length_unit")
    if unit:
        return METRES[unit]
    if len(per_second) and (speed := float(np.median(per_second))) < _LEAST_METRES_PER_SECOND:
        raise InputError(
            f"{lengths.path}: if its lengths are metres, vehicles drive at {3.6 * speed:.2g} km/h. Name their unit in "
            'the title, as in "distance_km", or pass --length-unit.'
        )
    assume(f"{lengths.path}: its lengths name no unit, and are read in m.")
    return 1.0
