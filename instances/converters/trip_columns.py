"""Which columns of a table of trips say where each trip goes, and when."""

import re
from pathlib import Path

from fleetform.errors import InputError, some
from fleetform.instances.columns import REQUEST_COLUMNS, WALKS
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roles import TWO_TIMES, Named, Roles
from fleetform.instances.extras import LOAD
from fleetform.instances.titles import AXES, ENDS, LESSER_TRIP_TITLES, OTHER_DATE_TITLE, PICKUP_TITLE, TRIP_TITLES
from fleetform.reading.tables import Table, column_name

# FleetPy's limit on a ride, in per cent above the direct one.
RELATIVE_DETOUR = "max_rel_detour"
# A trip needs one of these.
WHEN = ("time", "arrive_by", "earliest_pickup")
ZONES = tuple(f"{end}_zone" for end in ENDS)
# Beside --stops, these roles say that the ends are nodes all the same.
NODES = tuple(f"{end}_node" for end in ENDS)

_PAIRS = (("lon", "lat"), ("x", "y"))
_COORDINATES = {pair: tuple(f"{end}_{axis}" for end in ENDS for axis in pair) for pair in _PAIRS}
_NO_ROLES = ("onboard", "pickup_time", *WALKS)
ROLES = (
    *(name for name in REQUEST_COLUMNS.known if name not in _NO_ROLES),
    *(f"{end}_{axis}" for end in ENDS for axis in AXES),
    *ZONES,
    RELATIVE_DETOUR,
)
_CLOCK = re.compile(r"[0-9]:[0-9][0-9]")
_CLOCK_ALONE = re.compile(r"[0-9]{1,2}(:[0-9]{2}){0,2} ?[apm.]*", re.IGNORECASE)
# As 2026-03-15, 15. 3. 2026 or 15 Mar 2026. A spreadsheet's dates have midnight after them.
_DATE = re.compile(r"\d{1,4}[-./ ] ?(\d{1,2}|[^\W\d]{3,9})[-./ ] ?(\d{1,2}|20\d\d)( 00:00:00)?")


class TripColumns(Roles):
    """The roles of a trip table's columns. `axes` are those of its coordinates, or None if ids name the ends."""

    def __init__(self, path: Path, named: Named, places: Places, has_zones: bool) -> None:
        as_ends = dict(zip(NODES, ENDS, strict=True))
        self.names_nodes = bool(named.keys() & as_ends)
        named = {as_ends.get(role, role): title for role, title in named.items()}
        super().__init__(path, ROLES, named, TRIP_TITLES, LESSER_TRIP_TITLES, LOAD)
        missing = [] if any(map(self.has, WHEN)) else ["time"]
        self.axes: tuple[str, str] | None = None
        if has_zones:
            # With --zones, origin and destination may be the columns of the zones.
            if not any(map(self.has, ZONES)) and self.has(*ENDS):
                self.positions |= {zone: self.positions[end] for zone, end in zip(ZONES, ENDS, strict=True)}
            self.require(missing + [role for role in ZONES if not self.has(role)])
            self.leave_out(*ENDS, *(role for some in _COORDINATES.values() for role in some))
        else:
            self._choose_places(places, missing)

    def _choose_places(self, places: Places, missing: list[str]) -> None:
        """Choose one of the ways to place the trips. The columns of the others go unused."""
        pairs = [pair for pair in _PAIRS if self.has(*_COORDINATES[pair])]
        by_id = self.has(*ENDS)
        if not pairs and not by_id:
            self._refuse_zones()
            nearest = max([*_COORDINATES.values(), ENDS], key=lambda some: sum(map(self.has, some)))
            missing += [role for role in nearest if not self.has(role)]
        self.require(missing)

        usable = [pair for pair in pairs if places.has_axes(pair)]
        # Ids beside coordinates often belong to another network.
        self.axes = None if by_id and ("origin" in self.named or not usable) else (usable or pairs)[0]
        chosen = ENDS if self.axes is None else _COORDINATES[self.axes]
        others = [role for some in (ENDS, ZONES, *_COORDINATES.values()) if some != chosen for role in some]
        if idle := [role for role in others if self.named.get(role, "") != ""]:
            raise InputError(
                f"{self.file.place}: --column {idle[0]} has no effect, as the trips are placed by {some(chosen)}."
            )
        self.leave_out(*others)

    def _refuse_zones(self) -> None:
        zones = [title for title in self.file.header if re.search(r"location_?id|zone", title, re.IGNORECASE)]
        has_coordinates = any(self.has(role) for some in _COORDINATES.values() for role in some)
        if zones and not has_coordinates:
            raise InputError(
                f"{self.file.place}: the trips have zone ids only ({some(zones)}) and no coordinates. Give the zones' "
                "areas with --zones, as a shapefile or GeoJSON. The New York TLC publishes its own as taxi_zones.zip."
            )

    @property
    def time_is_pickup(self) -> bool:
        """Whether the title of `time` says that it is the pickup, and not the moment at which the trip was booked."""
        return bool(PICKUP_TITLE.search(column_name(self.titles().get("time", ""))))

    def require_one_pickup(self, piece: Table) -> None:
        """Refuse a column that looks like the pickup, unless a title or the user has settled which one is."""
        if self.time_is_pickup or self.has("earliest_pickup") or self.named.keys() & {"time", "earliest_pickup"}:
            return
        titles = self.titles()
        for title, cells in piece.carried.items():
            if PICKUP_TITLE.search(column_name(title)) and any(_CLOCK.search(str(cell)) for cell in cells):
                if "time" in titles:
                    raise InputError(
                        f"{self.file.place}: two columns could be time: {some([titles['time'], title])}. "
                        f"Choose one with --column time=TITLE.{TWO_TIMES}"
                    )
                raise InputError(
                    f'{self.file.place}: "{title}" could be the pickup that the rider was told. If it is, pass '
                    f'--column earliest_pickup="{title}". If not, pass --column earliest_pickup= without a title.'
                )
        is_beside_appointment = piece.filled("time") & piece.filled("arrive_by")
        has_own_titles = all(column_name(titles.get(role)) == role for role in ("time", "arrive_by"))
        if is_beside_appointment.any() and not has_own_titles:
            title = titles["time"]
            raise InputError(
                f'{self.file.place}: beside an appointment, "{title}" could be the pickup that the rider was told, or '
                f'the moment at which the trip was booked. Pass --column earliest_pickup="{title}" for the first, or '
                f'--column time="{title}" for the second.'
            )

    def require_one_date(self, piece: Table) -> None:
        """Refuse a column that puts clock times on other days than `date` does, or on several without that."""
        cells = (cell for role in WHEN for cell in piece.cells.get(role, ()))
        if "date" in self.named or not any(_CLOCK_ALONE.fullmatch(str(cell)) for cell in cells):
            return
        for title, own in piece.carried.items():
            days = set(own) - {None}
            if OTHER_DATE_TITLE.search(column_name(title)) or not all(_DATE.fullmatch(str(day)) for day in days):
                continue
            if piece.has("date") and days and own != piece.cells["date"]:
                raise InputError(
                    f"{self.file.place}: two columns could be date: {some([piece.title('date'), title])}. "
                    "Choose the day of travel with --column date=TITLE."
                )
            if not piece.has("date") and len(days) > 1:
                raise InputError(
                    f'{self.file.place}: "{title}" has several dates. If they are the days of travel, pass '
                    f'--column date="{title}". If not, pass --column date= without a title.'
                )
