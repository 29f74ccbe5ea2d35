"""The columns of a real service that are no single number: further loads, and requests that go together."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import islice

import numpy as np

from fleetform.errors import some
from fleetform.ids import Ids, id_text
from fleetform.jit import Ints
from fleetform.reading.options import assume
from fleetform.reading.tables import Table

LOAD, CAPACITY = "load_", "capacity_"
# The one kind of load that is people.
WHEELCHAIR = "wheelchair"

_MOST_WARNINGS = 5
_AMOUNTS = {"yes": 1, "true": 1, "y": 1, "x": 1, "no": 0, "false": 0, "n": 0}


def amounts(table: Table, prefix: str) -> dict[str, Ints]:
    """By kind, the columns that begin so and are not wholly blank. A blank is 0, and "yes" is 1."""
    found = {}
    for column in table.cells:
        if column.startswith(prefix) and table.has(column):
            cells = [_AMOUNTS.get(str(cell).lower(), cell) for cell in table.cells[column]]
            numbers = table.with_columns(**{column: cells}).numbers(column, 0, whole=True)
            found[column.removeprefix(prefix)] = np.nan_to_num(numbers).astype(np.int64)
    return found


def labels(table: Table, column: str) -> tuple[Ids, Ints]:
    """The distinct values of a column, and each row's position among them; -1 for a blank."""
    if not table.has(column):
        return Ids([]), np.full(len(table), -1)
    cells = table.cells[column]
    distinct = {id_text(cell): cell for cell in cells if cell is not None}
    spellings = defaultdict(list)
    for text in distinct:
        spellings[" ".join(text.casefold().split()).rstrip(".")].append(text)
    for alike in islice((texts for texts in spellings.values() if len(texts) > 1), _MOST_WARNINGS):
        assume(f"{table.name}: {some(alike)} are different values of {column}. If they are one, spell them alike.")
    position = {text: number for number, text in enumerate(distinct)}
    return Ids(list(distinct.values())), np.array([-1 if cell is None else position[id_text(cell)] for cell in cells])


def with_prefix(prefix: str, by_kind: Mapping[str, Ints]) -> dict[str, Ints]:
    return {prefix + kind: amounts for kind, amounts in by_kind.items()}
