"""A sweep file, and the runs that it asks for. docs/sweeps.md describes the format."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from fleetform.errors import InputError, require_choice, suggest
from fleetform.reading.settings_file import SettingsFile
from fleetform.simulate.sweeps.settings import COMMANDS, known_keys
from fleetform.simulate.sweeps.sources import GENERATE

FORMAT = 1
MAIN = "main"
_TOP_KEYS = ("format", "title", "command", "settings", "generate", "scenarios", "sensitivity", "quick", "table")
_TABLE_KEYS = ("columns", "baseline", "no_worse", "below")
_PATHS = ("instance", "background", "history")
_MOST_RUNS = 100_000

# A run takes one choice from each axis. A choice sets one setting, or several together.
Axis = list[dict[str, Any]]


class PlannedRun(NamedTuple):
    part: str
    scenario: str | None
    settings: dict[str, Any]


class SweepFile:
    def __init__(self, path: Path) -> None:
        file = SettingsFile(path, [FORMAT])
        self._file = file
        content = file.content
        self.title = str(content.get("title", path.stem))
        self.command = content.get("command", "simulate")
        if self.command not in COMMANDS:
            raise file.fault("command", f'unknown command "{self.command}". {suggest(self.command, COMMANDS)}')
        self._known = known_keys(self.command)
        for key in content:
            if key not in _TOP_KEYS:
                advice = "Move it under [settings]." if key in self._known else suggest(key, _TOP_KEYS)
                raise file.fault(key, f'unknown key "{key}". {advice}')
        sections = {name: self._table(content, name) for name in _TOP_KEYS[3:]}
        self._base = [self._axes({"generate": sections["generate"]}, ""), self._axes(sections["settings"], "settings")]
        self._quick = self._axes(sections["quick"], "quick")
        scenarios = sections["scenarios"]
        self._scenarios: dict[Any, list[Axis]] = {
            name: self._axes(self._table(scenarios, name), name) for name in scenarios
        } or {None: []}
        self._parts = {MAIN: (list(self._scenarios), list[Axis]())}
        for name in sections["sensitivity"]:
            if name == MAIN:
                raise file.fault(name, f'"{MAIN}" is the name of the main runs. Choose another.')
            part = dict(self._table(sections["sensitivity"], name))
            chosen = self._scenarios_named(part.pop("scenarios"), name) if "scenarios" in part else self._scenarios
            self._parts[name] = (list(chosen), self._axes(part, name))
        self.table = self._layout(sections["table"])

    def rows(self, given: Mapping[str, Any], quick: bool, main: bool) -> list[PlannedRun]:
        """List the runs. Later settings win: the file's, quick ones, those `given`, a scenario's, a sensitivity's."""
        for key in given:
            require_choice("setting", key.replace("-", "_"), [*self._known, "generate", "together"])
        own = self._axes(given, None)
        rows = list[PlannedRun]()
        cut: Callable[[list[Axis]], list[Axis]] = _ends if quick else list
        for part, (scenarios, varied) in list(self._parts.items())[: 1 if main else None]:
            for scenario in scenarios:
                layers = [*map(cut, self._base), self._quick * quick, own, cut(self._scenarios[scenario]), cut(varied)]
                axes = _merged(layers)
                if len(rows) + prod(map(len, axes)) > _MOST_RUNS:
                    raise InputError(f"{self._file.path}: this makes over {_MOST_RUNS:,} runs. Shorten its lists.")
                rows += [PlannedRun(part, scenario, settings) for settings in _choices(axes)]
        if not any(key.startswith(GENERATE) or key == "instance" for row in rows for key in row.settings):
            raise self._file.fault("settings", 'there is no instance. Add instance = "FOLDER" under [settings].')
        return rows

    def _table(self, parent: Mapping[str, Any], key: str) -> dict[str, Any]:
        if not isinstance(table := parent.get(key, {}), dict):
            raise self._file.fault(key, f"{key} must be a table, with a heading in single square brackets.")
        return table

    def _scenarios_named(self, names: Any, section: str, key: str = "scenarios") -> list[str]:
        listed = names if isinstance(names, list) else [names]
        known = list(filter(None, self._scenarios))
        for name in listed:
            if name not in known:
                raise self._file.fault(key, f'there is no scenario "{name}". {suggest(name, known)}', section)
        return listed

    def _fault(self, key: str, cause: str, section: str | None) -> InputError:
        return InputError(cause) if section is None else self._file.fault(key.removeprefix(GENERATE), cause, section)

    def _axes(self, table: Mapping[str, Any], section: str | None) -> list[Axis]:
        """Make an axis of each setting. Without a section, the table is the caller's and not the file's."""
        axes = []
        for key, value in _flat(table):
            values = list(value) if isinstance(value, list | tuple | range) else [value]
            if not values:
                raise self._fault(key, f"{key} is an empty list. Give it a value, or remove it.", section)
            if key == "together" and not all(isinstance(choice, dict) for choice in values):
                raise self._fault(key, "together takes tables, as in [{ max_wait = 120, max_delay = 240 }].", section)
            choices: list[Any] = values if key == "together" else [{key: item} for item in values]
            axes.append([dict(self._setting(*pair, section) for pair in _flat(choice)) for choice in choices])
        return axes

    def _setting(self, written: str, value: Any, section: str | None) -> tuple[str, Any]:
        key = written.replace("-", "_")
        if key not in self._known:
            raise self._fault(
                written, f'{self.command} has no setting "{written}". {suggest(key, self._known)}', section
            )
        if key == "history" and isinstance(value, list | tuple):
            # A list within the list of choices has the days of one run.
            return key, tuple(self._setting(written, day, section)[1] for day in value)
        if section is None:
            return key, Path(value) if key in _PATHS and isinstance(value, str) else value
        wanted = "a path in quotes" if key in _PATHS else "a table" if key == "solver_options" else "a plain value"
        kinds = str if key in _PATHS else dict if key == "solver_options" else str | int | float
        if not isinstance(value, kinds):
            raise self._fault(written, f"{key} must be {wanted}, or a list of them, not {value!r}.", section)
        return key, self._file.path.parent / str(value).replace("\\", "/") if key in _PATHS else value

    def _layout(self, table: Mapping[str, Any]) -> dict[str, Any]:
        for key, value in table.items():
            if key not in _TABLE_KEYS:
                raise self._file.fault(key, f'unknown key "{key}". {suggest(key, _TABLE_KEYS)}', "table")
            if key == "baseline":
                self._scenarios_named([value], "table", key)
            elif key == "below":
                if not all(isinstance(limit, int | float) for limit in self._table(table, key).values()):
                    raise self._file.fault(key, "below takes numbers, as in { lambda = 1 }.", "table")
            elif not isinstance(value, list) or not all(isinstance(name, str) for name in value):
                raise self._file.fault(key, f'{key} must be a list of names, as in ["mean_wait"].', "table")
        if "no_worse" in table and "baseline" not in table:
            raise self._file.fault("no_worse", "no_worse needs a baseline, which names a scenario.", "table")
        return dict(table)


def _flat(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key == "generate" and isinstance(value, dict):
            yield from ((GENERATE + name, item) for name, item in value.items())
        else:
            yield key, value


def _ends(axes: Iterable[Axis]) -> list[Axis]:
    return [[axis[0], axis[-1]] for axis in axes]


def _without(axes: Iterable[Axis], keys: set[str]) -> list[Axis]:
    """Take these keys out of the axes. Choices that then no longer differ become one."""
    stripped = ([{key: choice[key] for key in choice if key not in keys} for choice in axis] for axis in axes)
    return [[choice for at, choice in enumerate(axis) if choice not in axis[:at]] for axis in stripped]


def _keys(axes: Iterable[Axis]) -> set[str]:
    return {key for axis in axes for choice in axis for key in choice}


def _merged(layers: Sequence[list[Axis]]) -> list[Axis]:
    """Merge layers of axes, of which the later win. A given instance takes the place of the generated one."""
    axes: list[Axis] = []
    for layer in layers:
        axes = _without(axes, _keys(layer)) + layer
    keys = _keys(axes)
    unused = {key for key in keys if key.startswith(GENERATE)} if "instance" in keys else set()
    return _without(axes, unused | ({GENERATE + "seed"} if "seed" in keys else set()))


def _choices(axes: list[Axis]) -> Iterator[dict[str, Any]]:
    """Yield each run's settings. The seed changes fastest, so that the runs of one mean stand together."""
    for choices in product(*sorted(axes, key=lambda axis: bool(_keys([axis]) & {"seed", GENERATE + "seed"}))):
        merged = {key: value for choice in choices for key, value in choice.items()}
        yield {"seed" if key == GENERATE + "seed" else key: value for key, value in merged.items()}
