"""The tags that vehicles have and that requests require.

Where any cell of the two columns has a comma, a semicolon or a bar, those alone separate tags. Otherwise spaces do.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fleetform.ids import Ids, id_text
from fleetform.reading.tables import Table

Tags = frozenset[str]

_SEPARATOR = re.compile(r"[,;|]")
_WORD = re.compile(r"\S+")
_PHRASE = re.compile(r"[^,;|\s](?:[^,;|]*[^,;|\s])?")


def parse_tags(requests: Table, vehicles: Table, vehicle_ids: Ids) -> tuple[tuple[Tags, ...], tuple[Tags, ...]]:
    """What each request requires, and what each vehicle has. A table in which no row has any gives nothing at all."""
    columns = ((requests, "requires"), (vehicles, "tags"))
    texts = [_texts(table.cells[column]) if table.has(column) else [] for table, column in columns]
    has_separators = [_has_separators(cells, vehicle_ids) for cells in texts]
    requires, tags = (_rows(cells, any(has_separators), vehicle_ids) for cells in texts)
    if has_separators == [False, True]:
        _refuse_unclear(requests, "requires", requires, frozenset[str]().union(*tags), vehicle_ids)
    if has_separators == [True, False]:
        _refuse_unclear(vehicles, "tags", tags, frozenset[str]().union(*requires), vehicle_ids)
    return requires, tags


def _texts(cells: Iterable[Any]) -> list[str]:
    return ["" if cell is None else id_text(cell) for cell in cells]


def _has_separators(texts: Iterable[str], vehicle_ids: Ids) -> bool:
    words = (word for text in set(texts) for word in _split(text, _WORD, vehicle_ids))
    return any(_SEPARATOR.search(word) and vehicle_ids.find(word) < 0 for word in words)


def _rows(texts: Sequence[str], by_separators: bool, vehicle_ids: Ids) -> tuple[Tags, ...]:
    known = {text: frozenset(_split(text, _PHRASE if by_separators else _WORD, vehicle_ids)) for text in set(texts)}
    return tuple(known[text] for text in texts)


def _split(text: str, tag: re.Pattern[str], vehicle_ids: Ids) -> Iterator[str]:
    """Split a cell into tags. A vehicle's id is one tag, whatever it has in it."""
    text = " ".join(text.split())
    pieces = list(tag.finditer(text))
    while pieces:
        runs = ((count, text[pieces[0].start() : pieces[count - 1].end()]) for count in range(len(pieces), 0, -1))
        ids = ((count, vehicle_ids.find(run)) for count, run in runs)
        count, vehicle = next((pair for pair in ids if pair[1] >= 0), (1, -1))
        yield id_text(vehicle_ids.values[vehicle]) if vehicle >= 0 else pieces[0][0]
        del pieces[:count]


def _refuse_unclear(table: Table, column: str, rows: Sequence[Tags], others: Tags, vehicle_ids: Ids) -> None:
    """Refuse a cell without separators if the other column, which has some, knows only single words of it."""
    unclear = {
        own: tag
        for own in set(rows)
        for tag in own - others
        if vehicle_ids.find(tag) < 0 and not others.isdisjoint(tag.split())
    }
    for row, own in enumerate(rows if unclear else ()):
        if own in unclear:
            cause = f'{column} "{unclear[own]}" may be one tag or several. Put commas between them, or one after it.'
            table.refuse_row(row, cause)
    table.raise_faults()


def needs_commas(rows: Iterable[Tags], vehicle_ids: Ids) -> bool:
    """Whether spaces could not tell these tags apart."""
    return any(" " in tag and vehicle_ids.find(tag) < 0 for own in set(rows) for tag in own)


def tag_cells(rows: Iterable[Tags], with_commas: bool) -> list[str | None]:
    """Write each row's tags as a cell. A lone tag with spaces gets a comma, since no other cell may have one."""

    def text(own: Tags) -> str:
        if not with_commas:
            return " ".join(sorted(own))
        is_lone_phrase = len(own) == 1 and " " in min(own)
        return ", ".join(sorted(own)) + ("," if is_lone_phrase else "")

    return [text(own) or None for own in rows]


def tags_for_all(requires: Iterable[Any]) -> str | None:
    """The cell of a vehicle that meets each of these cells of the requests, none of which is blank."""
    texts = list(dict.fromkeys(_texts(requires)))
    has_separators = any(map(_SEPARATOR.search, texts))
    return (", " if has_separators else " ").join(texts) or None
