"""An instance as a folder: instance.toml and CSV tables."""

import datetime
import re
import zlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.csv_text import csv_text
from fleetform.dates import as_zero, zone_named, zone_of
from fleetform.errors import InputError, require_choice, suggest
from fleetform.ids import id_text, name_series
from fleetform.instances.benchmarks import ctu
from fleetform.instances.benchmarks.formats import FORMATS as FILE_FORMATS
from fleetform.instances.benchmarks.formats import SET_COVER, format_of, problem_without_vehicles
from fleetform.instances.columns import OPTIONAL_TABLES, REQUEST_COLUMNS, TABLES, TIMES, WALKS
from fleetform.instances.extras import WHEELCHAIR
from fleetform.instances.instance import Instance, with_provenance
from fleetform.instances.service import SERVICE_KEYS, Service, stated
from fleetform.instances.tags import tag_cells
from fleetform.network.direct import Estimate
from fleetform.network.formats.matrices import stored_tables
from fleetform.network.reader import network_file, read_any_format
from fleetform.reading.numbered_times import must_be_serial
from fleetform.reading.options import TIME_UNITS, current, reading, reading_source, said_before, unit_for_tables
from fleetform.reading.settings_file import SettingsFile
from fleetform.reading.table_files import ENDINGS, find_table, read_table
from fleetform.reading.tables import tolerant
from fleetform.reading.times import STORED
from fleetform.writing import Earlier, PathLike, claim, left_behind, write_folder

FORMATS = (1, 2, 3)
SETTINGS_FILE = "instance.toml"
_OWN_FILES = tuple(f"{name}.csv" for name in TABLES)
FILES = ("nodes.csv", "edges.csv", "times.csv", "lengths.csv", *_OWN_FILES, SETTINGS_FILE)
_ALWAYS_WRITTEN = ("nodes.csv", "edges.csv", "requests.csv", "vehicles.csv", SETTINGS_FILE)
# Any of these would be read as part of an instance beside it, or be a rival of one of its tables.
_OPTIONAL_FILES = tuple(
    name + ending
    for name in (*OPTIONAL_TABLES, "nodes", "edges", "requests", "vehicles")
    for ending in ENDINGS
    if name + ending not in _ALWAYS_WRITTEN
)
# Users add tables to an instance, so instance.toml says which are not theirs. A comment needs no new format.
_WRITTEN = "# fleetform wrote these files, and --force replaces them: "
# What was assumed of its tables has been said when the instance was made. That holds until the user changes them.
_UNCHANGED = "# fleetform does not repeat its remarks on a table with this checksum: "
_TOP_KEYS = ("format", "network", "zero", "time_zone", "time_unit", "straight_line", "service")
# All that fleetform 0.1.0 wrote to this file. Its tables hold seconds, and may have windows that are refused today.
_AS_RELEASED = re.compile(
    r"format = 1\n\n\[service\]\n(max_wait = .+\n)?(max_delay = .+\n)?detour_factor = .+\n(max_ride = .+\n)?"
    r"stop_time = .+\n(serve_all = true\n)?"
    rf"(\n{_WRITTEN}.+\n)?"
)
_HEADING = "# An instance of fleetform. Times are seconds, and lengths metres."


class Settings:
    """What instance.toml says."""

    def __init__(self, path: Path) -> None:
        self._file = file = SettingsFile(path, FORMATS)
        settings = file.content
        for key in settings:
            if key not in _TOP_KEYS:
                advice = "Move it under [service]." if key in SERVICE_KEYS else suggest(key, _TOP_KEYS)
                raise file.fault(key, f'unknown key "{key}". {advice}')
        self.service = self._service(settings.get("service", {}))
        self.network = self._network(settings.get("network", "."))
        self.straight_line: Estimate | None = self._checked("straight_line", _estimate)
        self.zero: datetime.datetime | None = self._checked("zero", as_zero)
        self._checked("time_zone", zone_named)
        self._checked("time_unit", lambda unit: require_choice("time_unit", unit, TIME_UNITS))
        self.time_zone: str | None = settings.get("time_zone")
        self.as_released = _AS_RELEASED.fullmatch(file.text) is not None
        self.time_unit: str | None = STORED if self.as_released else settings.get("time_unit")
        self.format: int = settings.get("format", FORMATS[0])
        listed = re.search(f"^{_UNCHANGED}(.+)", file.text, re.MULTILINE)
        self.checksums = re.findall(r"\w+", listed[1]) if listed else []
        # Whether a release wrote it that knew only formats 1 and 2.
        self.is_stored_before_format_3 = self.format < 3 and file.text.startswith(_HEADING) and not listed

    def _checked(self, key: str, read: Callable[[Any], Any], section: dict[str, Any] | None = None) -> Any:
        """Read a key's value, if the file or this section of it has one. An error gets the key's line."""
        given = self._file.content if section is None else section
        try:
            return read(given[key]) if key in given else None
        except InputError as error:
            raise self._file.fault(key, str(error)) from None

    def _service(self, given: object) -> Service:
        if not isinstance(given, dict):
            raise self._file.fault("service", "service must be a table. Write [service] on a line of its own.")
        for key in given:
            if key not in SERVICE_KEYS:
                advice = "Move it above [service]." if key in _TOP_KEYS else suggest(key, SERVICE_KEYS)
                raise self._file.fault(key, f'unknown key "{key}". {advice}')
            self._checked(key, lambda value: Service(**{key: value}), given)  # noqa: B023
        return Service(**given)

    def _network(self, given: object) -> Path:
        folder = self._file.path.parent
        if not isinstance(given, str):
            raise self._file.fault("network", f"network must be a path in quotes, not {given!r}.")
        if not (place := folder / given.replace("\\", "/")).exists():
            raise self._file.fault("network", f'the network "{given}" is not there. The path starts from {folder}.')
        return place


def read_instance(path: PathLike, **options: Any) -> Instance:
    """Read an instance. The content tells its format, and a warning says what was assumed.

    Args:
        path: An instance's folder or its instance.toml, a CTU folder or its config.yaml, or a file of Cordeau, Ropke
            and Cordeau, Li and Lim, Sartori and Buriol, Malheiros or VROOM.
        **options: How to read the files, by the keywords below. Results record them, and the rows skipped.

    Keyword Args:
        skip_bad_rows: Leave out faulty rows, with a warning for each. By default they are an error.
        encoding: Of the text files without a byte-order mark, such as "cp1252"; by default UTF-8.
        day_first: Whether 01/02/2024 is 1 February. By default another date in the table must tell.
        time_unit: Of a TNTP network: "s", "min" or "h"; by default that of its header, or else minutes. With any other
            network, of the times and durations that are plain numbers: also "ms", "hhmm" or "serial".
        length_unit: Of a TNTP network: "m", "km", "ft" or "mi". By default that of its header, or else km.
        time_zone: Such as "Europe/Prague": that of the date-times that name none, and of the clock times shown.

    Returns:
        The instance, with its network.

    Raises:
        InputError: If there is no instance at the path, or it is faulty. The message names the file and the lines.

    Example:
        >>> from fleetform import read_instance, write_instance
        >>> from fleetform.instances import generate_grid
        >>> write_instance(generate_grid(size=4, requests=6, vehicles=3), "town")
        >>> read_instance("town")
        Instance(6 requests, 3 vehicles, Network(16 nodes, 48 edges))
    """
    with reading_source(path, **options) as read:
        known = len(read.skipped)
        instance = _read_any(Path(path))
    if not read.given():
        return instance
    return with_provenance(instance, reading={"reading": read.given(), "skipped_rows": read.skipped[known:]})


def _read_any(path: Path) -> Instance:
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or file.")
    if (config := ctu.config_at(path)) and not (path / SETTINGS_FILE).exists():
        return ctu.read_ctu(config)
    if not path.is_dir() and path.suffix.lower() != ".toml":
        return _read_file(path)
    settings = path / SETTINGS_FILE if path.is_dir() else path
    folder = settings.parent
    if not settings.exists():
        raise InputError(f'{settings}: there is no such file. Create it with the line "format = 3", or convert.')
    said = Settings(settings)
    roads = read_any_format(said.network, as_declared=False)
    # A release carried any column along, so in its folders a title that looks like a misspelt rule is only warned of.
    of_requests = REQUEST_COLUMNS._replace(hints={}) if said.is_stored_before_format_3 else REQUEST_COLUMNS
    tables = {}
    all_are_unchanged = True
    for name, columns in (TABLES | {"requests": of_requests}).items():
        file = find_table(folder, name)
        if file.exists() or name not in OPTIONAL_TABLES:
            is_unchanged = _has_checksum(file, said.checksums)
            all_are_unchanged &= is_unchanged
            with said_before(is_unchanged), reading(encoding=None if is_unchanged else current().encoding):
                tables[name] = read_table(file, columns)
            tables[name].as_released = said.as_released
            tables[name].time_unit = unit_for_tables() or said.time_unit
    requests, vehicles = tables.pop("requests"), tables.pop("vehicles")
    if said.is_stored_before_format_3:
        # Columns with the titles of walks were the user's own then.
        for column in [walk for walk in WALKS if walk in requests.cells]:
            requests.carried[f"own {requests.titles[column]}"] = requests.cells.pop(column)
    with reading(time_zone=current().time_zone or said.time_zone), said_before(all_are_unchanged):
        instance = tolerant(lambda: Instance(roads, requests, vehicles, said.service, zero=said.zero, **tables))
        if said.is_stored_before_format_3:
            instance = _with_ids_as_tags(instance)
    are_seated = said.format < 3 and WHEELCHAIR in instance.internal.loads
    return with_provenance(instance, straight_line=said.straight_line, seats_wheelchair_riders=are_seated)


def _checksum(pieces: Iterable[bytes]) -> str:
    total = 0
    for piece in pieces:
        total = zlib.crc32(piece, total)
    return f"{total:08x}"


def _has_checksum(path: Path, checksums: Collection[str]) -> bool:
    try:
        return bool(checksums) and _checksum([path.read_bytes()]) in checksums
    except OSError:  # The table's reader says why.
        return False


def _with_ids_as_tags(instance: Instance) -> Instance:
    """Make a vehicle's id one of its tags even where another vehicle has that tag, as it was before format 3."""
    arrays = instance.internal
    if not (taken := arrays.ids_taken_by_tags()):
        return instance
    tags = [own | (taken & {id_text(name)}) for own, name in zip(arrays.tags, arrays.vehicle_ids.values, strict=True)]
    cells = name_series(tag_cells(tags, arrays.tags_need_commas))
    return instance.replace(vehicles=instance.vehicles.assign(tags=cells))


def _read_file(path: Path) -> Instance:
    if found := format_of(path):
        return found.read(path)
    if kind := problem_without_vehicles(path):
        name = "set cover" if kind == SET_COVER else kind
        raise InputError(f"{path}: this is a {name} problem, without vehicles. Only solve and bench take it.")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty.")
    if network_file(path):
        raise InputError(f"{path}: this is a network. Add trips to it with `fleetform convert TRIPS --network {path}`.")
    raise InputError(
        f"{path}: this is not an instance, which is a folder with {SETTINGS_FILE} or config.yaml, or a file in the "
        f"format of one of these: {'; '.join(known.name for known in FILE_FORMATS)}. "
        "`fleetform convert` makes one of other files."
    )


def write_instance(instance: Instance, path: PathLike, *, force: bool = False) -> None:
    """Write a folder that holds the whole instance, network included, for `read_instance` and the commands.

    Args:
        instance: The instance to write.
        path: The folder, which is made if need be.
        force: Replace an instance that is there already. A file of it that fleetform did not write is kept, with
            ".old" after its name.

    Raises:
        InputError: If an instance is there and `force` is not set, another file is in the way or would be read as part
            of the instance, or the folder cannot be written.
    """
    tables = stored_tables(instance.network)
    for name in TABLES:
        if not (table := getattr(instance, name)).empty or name not in OPTIONAL_TABLES:
            tables[f"{name}.csv"] = table
    names = [*tables, SETTINGS_FILE]
    settings = f"{_settings_text(instance)}\n"
    if not instance.internal.provenance.as_released:
        checksums = (_checksum(map(str.encode, csv_text(tables[name]))) for name in _OWN_FILES if name in tables)
        settings += f"{_UNCHANGED}{', '.join(checksums)}\n"
    settings += f"{_WRITTEN}{', '.join(names)}\n"
    rivals = ("edges.csv", "lengths.csv") if "times.csv" in tables else ()
    files = {**dict.fromkeys([*_OPTIONAL_FILES, *rivals]), **tables, SETTINGS_FILE: settings}
    write_folder(Path(path), files, force, _earlier_instance(Path(path), names))


def claim_instance_folder(folder: Path, force: bool) -> None:
    """Fail if an instance could not be written here, so that a long run does not end that way."""
    claim(folder, [*_ALWAYS_WRITTEN, *_OPTIONAL_FILES], force, _earlier_instance(folder, _ALWAYS_WRITTEN))


def discard_instance(folder: Path) -> None:
    """Remove the files of an instance that fleetform wrote, and then its folder, unless that holds anything else."""
    write_folder(folder, {}, True, _earlier_instance(folder, ()))
    if not any(folder.iterdir()):
        folder.rmdir()


def _earlier_instance(folder: Path, replaced: Collection[str]) -> Earlier:
    """Tell which files are an earlier instance's. Whoever wrote it, the user means those that get a successor."""
    settings = folder / SETTINGS_FILE
    if not settings.is_file():
        return Earlier(doubtful=FILES if left_behind(folder, SETTINGS_FILE) else ())
    text = settings.read_text(encoding="utf-8-sig", errors="replace")
    if listed := re.search(f"^{_WRITTEN}(.+)", text, re.MULTILINE):
        return Earlier([name for name in FILES if name in listed[1].split(", ")], replaced)
    if text.startswith(_HEADING) or _AS_RELEASED.fullmatch(text):
        return Earlier(_ALWAYS_WRITTEN, FILES)
    return Earlier(doubtful=replaced)


def _settings_text(instance: Instance) -> str:
    clock = []
    if instance.zero is not None:
        clock.append(f"zero = {instance.zero.isoformat()}")
    if zone := zone_of(instance.zero):
        clock.append(f'time_zone = "{zone.key}"')
    if _would_be_misread(instance):
        clock.append('time_unit = "s"')
    if estimate := instance.internal.provenance.straight_line:
        clock.append("# A record of how edges.csv was made. To change it, convert again.")
        clock.append(f"straight_line = {{ speed = {estimate.speed!r}, circuity = {estimate.circuity!r} }}")
    service = stated(instance.service)
    limits = [f"{key} = {float(value)!r}" for key, value in service.items() if value is not None and key != "serve_all"]
    if instance.service.serve_all:
        limits.append("serve_all = true")
    heading = [] if instance.internal.provenance.as_released else [_HEADING]
    return "\n".join([*heading, f"format = {_format_for(instance)}", *clock, "", "[service]", *limits, ""])


def _format_for(instance: Instance) -> int:
    """Choose the newest format, unless the instance came from an older one and would change its meaning."""
    origin = instance.internal.provenance
    if origin.seats_wheelchair_riders:
        return 2
    if origin.as_released and WHEELCHAIR not in instance.internal.loads:
        return 1
    return FORMATS[-1]


def _would_be_misread(instance: Instance) -> bool:
    """Tell whether the seconds of a table happen to look like a spreadsheet's dates."""
    tables = ((getattr(instance.internal, table), columns) for table, columns in TIMES.items())
    seconds = (np.concatenate([rows[name] for name in columns.of_day]) for rows, columns in tables)
    return not instance.internal.provenance.as_released and any(map(must_be_serial, seconds))


def _estimate(given: Any) -> Estimate:
    if not isinstance(given, dict) or set(given) != set(Estimate._fields):
        raise InputError("straight_line must be such as { speed = 25, circuity = 1.3 }.")
    return Estimate(**given).checked()
