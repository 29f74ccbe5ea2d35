"""The table of the field's files. Each is told by its content, and has its own objective and unit."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fleetform.errors import InputError
from fleetform.instances.benchmarks import dial_a_ride
from fleetform.instances.benchmarks.li_lim import is_li_lim, is_sartori, read_li_lim, read_sartori
from fleetform.instances.benchmarks.orlib import EDGE, read_set_cover
from fleetform.instances.benchmarks.vroom import is_vroom, read_vroom
from fleetform.instances.instance import Instance, with_provenance
from fleetform.reading.number_files import first_lines

# Of a file whose times are distances, and have no unit.
NO_UNIT = "units"
# The problems without vehicles, by the names of their methods.
SET_COVER, P_MEDIAN = "cover", "p-median"
_LINES_SEEN = 20


class Format(NamedTuple):
    name: str
    recognises: Callable[[Path], bool]
    reader: Callable[[Path], Instance]
    objective: str = "time"
    unit: str | None = NO_UNIT  # of its times; None for seconds

    def read(self, path: Path) -> Instance:
        instance = self.reader(path)
        objective = "cost" if "fixed_cost" in instance.vehicles else self.objective
        return with_provenance(instance, format=self.name, objective=objective, unit=self.unit)


# A file is of the first format that recognises it.
FORMATS = (
    Format("Ropke and Cordeau", dial_a_ride.is_ropke, dial_a_ride.read_ropke),
    Format("Cordeau", dial_a_ride.is_cordeau, dial_a_ride.read_cordeau),
    Format("Li and Lim", is_li_lim, read_li_lim, "vehicles"),
    Format("Sartori and Buriol", is_sartori, read_sartori, "vehicles", "min"),
    Format("Malheiros", dial_a_ride.is_malheiros, dial_a_ride.read_malheiros),
    Format("VROOM", is_vroom, read_vroom, unit=None),
)


def format_of(path: Path) -> Format | None:
    return next((own for own in FORMATS if own.recognises(path)), None)


def problem_without_vehicles(path: Path) -> str | None:
    """Which of OR-Library's problems the file holds: SET_COVER, P_MEDIAN or None.

    Line breaks mean nothing in a set cover file, though the published ones begin with a line of two numbers.
    """
    lines = first_lines(path, _LINES_SEEN)
    if not lines or format_of(path):
        return None
    if [len(cells) for cells in lines[:2]] == [len(EDGE)] * 2:
        try:
            read_set_cover(path)
        except InputError:
            return P_MEDIAN
    is_whole = all(cell.isdecimal() for cells in lines for cell in cells)
    return SET_COVER if len(lines[0]) == 2 or is_whole else None
