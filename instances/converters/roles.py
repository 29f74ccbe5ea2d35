"""Which column of somebody's table takes which role."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from fleetform.errors import InputError, some, suggest
from fleetform.instances.columns import TIMES
from fleetform.reading.numbered_times import without_unit
from fleetform.reading.table_files import TableFile
from fleetform.reading.tables import Schema, column_name

Named = Mapping[str, str | int]

TWO_TIMES = " If one says when the trip was booked, name that as time, and the pickup as earliest_pickup."
# The titles of these roles may end in a unit, as in "Max Duration (h)".
_TIMED = {role for own in TIMES.values() for role in (*own.of_day, *own.durations)}
_NUMBER = re.compile(r"[-+]?[0-9]")


class Roles:
    """A table file, with the `positions` of its columns by role.

    `named` has the title or the number, from 1, of the columns that are not to be guessed, and "" for a role that no
    column has. Two `usual` titles for one role are an error. A `lesser` one counts only where no other column has its
    role. Any name with the `prefix` is a role too.
    """

    def __init__(
        self,
        path: Path,
        roles: Sequence[str],
        named: Named,
        usual: Mapping[str, str],
        lesser: Mapping[str, str],
        prefix: str = "\0",
    ) -> None:
        usual = {role: role for role in roles} | dict(usual)
        titles = [column_name(title) for title in named.values() if title != "" and not str(title).isdecimal()]
        self.file = TableFile(path, Schema((), (*usual, *lesser, *titles)), streamed=True)
        self.named = named
        self._names = [column_name(title) for title in self.file.header]
        self.positions = {role: self._position_of(title) for role, title in named.items() if title != ""}
        numbered = len(self.positions) - len(titles)
        further = {name: name for name in (*self._names, *lesser.values()) if name.startswith(prefix)}
        usual, lesser = ({_letters(title): role for title, role in own.items()} for own in (usual | further, lesser))
        for role in (*roles, *further):
            if role not in self.positions and role not in named:
                self._guess(role, usual, lesser)
        has_no_title = numbered == len(self.positions)
        if has_no_title and any(_NUMBER.match(self.file.header[at]) for at in self.positions.values()):
            self.file.header_is_a_row()

    def _position_of(self, title: str | int) -> int:
        place = self.file.place
        if str(title).isdecimal():
            if not 0 < int(title) <= len(self._names):
                raise InputError(f"{place}: there is no column {title}. They are 1 to {len(self._names)}.")
            return int(title) - 1
        name = column_name(title)
        if name not in self._names:
            raise InputError(f'{place}: there is no column "{name}". {suggest(name, self._names)}')
        if self._names.count(name) > 1:
            raise InputError(f'{place}: the column "{name}" stands twice. Name the one to read by its number.')
        return self._names.index(name)

    def _guess(self, role: str, usual: Mapping[str, str], lesser: Mapping[str, str]) -> None:
        # The legs of a booking may be linked by its id.
        taken = {at for other, at in self.positions.items() if (role, other) != ("id", "together")}
        free = {at: _letters(name) for at, name in enumerate(self._names) if at not in taken}
        found = [at for at, name in free.items() if usual.get(name) == role]
        if len(found) > 1:
            raise InputError(
                f"{self.file.place}: two columns could be {role}: {some(self.file.header[at] for at in found)}. "
                f"Choose one with --column {role}=TITLE.{TWO_TIMES if role == 'time' else ''}"
            )
        found += [at for title in lesser if lesser[title] == role for at, name in free.items() if name == title]
        if role in _TIMED:
            bare = {at: _letters(without_unit(self._names[at])) for at in free}
            found += [at for at, name in bare.items() if role in (usual.get(name), lesser.get(name))]
        if found:
            self.positions[role] = found[0]

    def has(self, *roles: str) -> bool:
        return all(role in self.positions for role in roles)

    def leave_out(self, *roles: str) -> None:
        for role in roles:
            self.positions.pop(role, None)

    def require(self, missing: Sequence[str]) -> None:
        if missing:
            *others, last = missing
            raise InputError(
                f"{self.file.place}: no column is known to be {', '.join(others)}{' or ' if others else ''}{last}. "
                f"The first row has {some(self.file.header, 20)}. Name each by its title or its number, "
                f"as in --column {missing[0]}=TITLE or --column {last}=5."
            )

    def titles(self) -> dict[str, str]:
        """The columns' titles by role, in the order of the columns."""
        return {role: self.file.title(at) for role, at in sorted(self.positions.items(), key=lambda pair: pair[1])}

    def unused(self) -> list[str]:
        titles = (self.file.title(at) for at in range(len(self._names)) if at not in self.positions.values())
        return [title for title in titles if title]


def _letters(name: str) -> str:
    """A title without spaces and punctuation, so that Pick Up Time and PickupTime are one."""
    return re.sub(r"[\W_]", "", name)
