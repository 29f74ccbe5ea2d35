"""Runs to compare: the means of a sweep, or several results, each as a row of settings and figures."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fleetform.errors import InputError, require_choice
from fleetform.instances.instance import FLEET_OVERRIDES
from fleetform.report.data import Given, as_result, folder_of
from fleetform.simulate.sweeps.tables import used_settings
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import caption, is_number

Several = Given | Sequence[Given] | Mapping[str, Given]
Row = Mapping[str, Any]


def named(results: Several) -> dict[str, Result]:
    """Name the results: a folder by as much of its path as tells it from the others, a `Result` by its method."""
    if isinstance(results, Mapping):
        found = {str(name): as_result(result) for name, result in results.items()}
    else:
        is_several = isinstance(results, Iterable) and not isinstance(results, str)
        listed: list[Any] = list(results) if is_several else [results]  # type: ignore[arg-type]
        opened = list(map(as_result, listed))
        paths = [None if isinstance(one, Result) else Path(os.path.abspath(folder_of(one))).parts[1:] for one in listed]
        found = {}
        for result, path in zip(opened, paths, strict=True):
            name = _shortest(path, paths) if path else _method(result)
            found[f"{name} ({len(found) + 1})" if name in found else name] = result
    if not found:
        raise InputError("There is no result to show. Name at least one.")
    return found


def _shortest(path: tuple[str, ...], paths: Sequence[tuple[str, ...] | None]) -> str:
    others = [other for other in paths if other and other != path]
    size = next((n for n in range(1, len(path)) if all(other[-n:] != path[-n:] for other in others)), len(path))
    return "/".join(path[-size:])


def _method(result: Result) -> str:
    settings = result.summary.get("settings", {})
    return str(settings.get("dispatch") or settings.get("method") or result.summary.get("kind", "result"))


def settings_of(result: Result) -> dict[str, Any]:
    overrides = result.summary["settings"].get("overrides") or {}
    return used_settings(result.summary) | {key: overrides[key] for key in FLEET_OVERRIDES if key in overrides}


class Runs(NamedTuple):
    """Runs as rows. `axes` are the settings that vary, and each row has a `scenario`, which may be None."""

    rows: list[Row]
    axes: list[str]

    @classmethod
    def of_sweep(cls, sweep: Result, part: str) -> "Runs":
        require_choice("part", part, sweep.summary["axes"])
        rows = [row for row in sweep.summary["means"] if row["part"] == part and row["runs"]]
        return cls(rows, sweep.summary["axes"][part])

    @classmethod
    def of_results(cls, results: Mapping[str, Result]) -> "Runs":
        settings = list(map(settings_of, results.values()))
        keys = dict.fromkeys(key for own in settings for key in own)
        rows: list[Row] = [
            {**result.summary, **own, "scenario": None, "name": name}
            for own, (name, result) in zip(settings, results.items(), strict=True)
        ]
        return cls(rows, [key for key in keys if len({repr(own.get(key)) for own in settings}) > 1])

    def follows(self, other: str, axis: str) -> bool:
        """Whether the value of `axis` tells that of `other`, as where they were varied together."""
        pairs = {(row["scenario"], row.get(axis), row.get(other)) for row in self.rows}
        return len(pairs) == len({pair[:2] for pair in pairs})

    def independent_axes(self) -> list[str]:
        """The axes, with only the first of those that change as one."""
        return [
            axis
            for at, axis in enumerate(self.axes)
            if not any(self.follows(axis, other) and self.follows(other, axis) for other in self.axes[:at])
        ]

    def curves(self, axis: str, most: int) -> tuple[dict[str, list[Row]], str]:
        """The rows of each curve over an axis, by its name; and the settings that were held to keep the curves few."""
        rows = self.rows
        held = []
        others = [other for other in self.independent_axes() if other != axis and not self.follows(other, axis)]
        while len(curves := _grouped(rows, others)) > most and others:
            other = others.pop(max(range(len(others)), key=lambda at: len(values(rows, others[at]))))
            varying = {name for name, own in _grouped(rows, []).items() if len(values(own, other)) > 1}
            choices = values([row for row in rows if words(row, []) in varying] or rows, other)
            middle = choices[len(choices) // 2]
            rows = [row for row in rows if row.get(other) == middle or words(row, []) not in varying]
            held.append(words({"scenario": None, other: middle}, [other]))
        return curves, ", ".join(held)


def _grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """The rows by a name of their scenario and settings. It leaves out those that do not vary in the scenario."""
    groups: dict[str, list[Row]] = {}
    scenarios = dict.fromkeys(row["scenario"] for row in rows)
    for own in ([row for row in rows if row["scenario"] == scenario] for scenario in scenarios):
        varying = [key for key in keys if len(values(own, key)) > 1]
        for row in own:
            groups.setdefault(words(row, varying), []).append(row)
    return groups


def words(row: Row, keys: Sequence[str]) -> str:
    """Describe a run by these settings, such as "vga, seats 4, delay limit 240 s"."""
    parts = [row["scenario"]] if row["scenario"] else []
    for key in (key for key in keys if row.get(key) is not None):
        named = caption(key)
        value = row[key]
        unit = ""
        if named.unit and is_number(value):
            unit = "%" if named.unit == "%" else f" {named.unit}"
        bare = isinstance(value, str) and value != "inf"
        parts.append(value if bare else f"{named.title.lower()} {named.text(value)}{unit}")
    return ", ".join(parts)


def values(rows: Sequence[Row], key: str) -> list[Any]:
    """The distinct values of a key: numbers in order, and then the others as they come."""
    found: list[Any] = list(dict.fromkeys(row.get(key) for row in rows))
    return sorted(filter(is_number, found)) + [value for value in found if not is_number(value)]
