"""A sweep's tables: a row per run, and the means over seeds."""

import json
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import some
from fleetform.simulate.sweeps.file import PlannedRun
from fleetform.solutions.completeness import DOCUMENTS
from fleetform.solutions.result import ABOUT_THE_RECORD, as_json_types
from fleetform.solving.runs.jobs import Failure

_log = logging.getLogger("fleetform")

Outcome = Mapping[str, Any] | Failure  # a run's summary, or why it has none

_COLUMNS = {
    "simulate": ["service_rate", "vehicle_km", "mean_wait", "mean_delay", "vehicles_used", "mean_batch_seconds"],
    "solve": ["status", "served", "cost", "bound", "gap", "wall_seconds"],
}
_NOT_FIGURES = (*ABOUT_THE_RECORD, "time_zone", DOCUMENTS)
_NOT_SETTINGS = ("overrides", "reading", "skipped_rows", "straight_line")


def _column(setting: str) -> str:
    """The name of a setting's column. A solve's summary has a `gap` of its own."""
    return "allowed_gap" if setting == "gap" else setting


def _cell(value: Any) -> Any:
    """A figure as one cell. Counts by reason and the like become JSON."""
    if isinstance(value, dict | list):
        return json.dumps(as_json_types(value), sort_keys=True) if value else None
    return value


def _given(row: PlannedRun) -> dict[str, Any]:
    return {_column(key): _cell(value) for key, value in row.settings.items() if key != "seed"}


def used_settings(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the run recorded, defaults included."""
    settings = {key: value for key, value in summary["settings"].items() if key not in _NOT_SETTINGS}
    groups = [settings.pop(group, None) or {} for group in ("service", "multipath", "traffic")]
    settings |= {"traffic": bool(groups[-1])} if summary["kind"] == "simulation" else {}
    return {_column(key): _cell(value) for part in (settings, *groups) for key, value in part.items()}


class SweepTables:
    """Lists the runs that have an outcome. `rows` are all that the sweep asks for, with their paths as text."""

    def __init__(self, rows: Sequence[PlannedRun], keys: Sequence[str], outcomes: Mapping[str, Outcome]) -> None:
        self._rows = rows
        self._done = [(row, key, outcomes[key]) for row, key in zip(rows, keys, strict=True) if key in outcomes]
        self._settings = list[dict[str, Any]]()
        self._figures = list[dict[str, Any]]()
        self._marks = []
        for row, key, outcome in self._done:
            error = outcome.message if isinstance(outcome, Failure) else None
            self._marks.append((row.settings.get("seed", 0), error, key))
            names = {"part": row.part, "scenario": row.scenario, **_given(row)}
            if isinstance(outcome, Failure):
                self._settings.append(names)
                self._figures.append({"status": "error"})
                continue
            used = used_settings(outcome)
            figures = {key: _cell(value) for key, value in outcome.items() if key not in _NOT_FIGURES}
            actual = {"warm_up": used["warm_up"]} if "warm_up" in used else {}
            actual |= {key: figures.pop(key) for key in ("vehicles",) if key in figures}
            self._settings.append(names | {key: value for key, value in used.items() if key not in names} | actual)
            figures.pop("solver", None)
            self._figures.append({"status": "gridlock" if figures.get("gridlock") else "done"} | figures)

    def results(self) -> pd.DataFrame:
        marks = pd.DataFrame(self._marks, columns=["seed", "error", "key"])
        settings = pd.DataFrame(self._settings, columns=None if self._done else ["part", "scenario", "instance"])
        figures = pd.DataFrame(self._figures, columns=None if self._done else ["status"])
        return pd.concat([settings, marks[["seed"]], figures, marks[["error", "key"]]], axis=1)

    def means(self, layout: Mapping[str, Any]) -> pd.DataFrame:
        """Average over the seeds. A figure that some seed lacks has no mean: the rest would be a biased sample."""
        groups: dict[str, list[int]] = {}
        for at, (row, _, _) in enumerate(self._done):
            groups.setdefault(repr((row.part, row.scenario, _given(row))), []).append(at)
        numbers = pd.DataFrame(self._figures).select_dtypes("number")
        values = numbers.to_numpy(dtype=float)
        records = []
        for members in groups.values():
            good = [at for at in members if not isinstance(self._done[at][2], Failure)]
            statuses = ", ".join(sorted({self._figures[at]["status"] for at in members}))
            record = self._settings[(good or members)[0]] | {"status": statuses}
            record |= {"runs": len(good), "failed": len(members) - len(good)}
            means = values[good].mean(axis=0) if good else np.full(values.shape[1], np.nan)
            spread = values[good].std(axis=0, ddof=1) if len(good) > 1 else means * np.nan
            from scipy.special import stdtrit

            widths = spread * stdtrit(len(good) - 1, 0.975) / math.sqrt(max(len(good), 1))
            for name, mean, width in zip(numbers, means, widths, strict=True):
                record |= {str(name): mean, f"{name}_ci95": width}
            records.append(record)
        table = pd.DataFrame(records, columns=None if records else ["part", "scenario", "status", "runs"])
        return table.assign(kept=self._kept(table, layout)) if layout.keys() & {"no_worse", "below"} else table

    def axes(self) -> dict[str, list[str]]:
        """Per part: the settings that vary within one of its scenarios, the seed aside."""
        return {part: self._varying(part, None) for part in dict.fromkeys(row.part for row in self._rows)}

    def _varying(self, part: str, only: str | None) -> list[str]:
        seen: dict[tuple[str | None, str], set[Any]] = {}
        for row in self._rows:
            for key, value in _given(row).items() if row.part == part and only in (None, row.scenario) else ():
                seen.setdefault((row.scenario, key), set()).add(value)
        return list(dict.fromkeys(key for (_, key), values in seen.items() if len(values) > 1))

    def _kept(self, means: pd.DataFrame, layout: Mapping[str, Any]) -> list[bool]:
        """Mark the baseline, and what is below the limits and no worse than the baseline with the same settings."""
        records: list[Any] = means.to_dict("records")
        baselines = [row for row in records if row["scenario"] == layout.get("baseline", "")]
        shared = {part: self._varying(part, layout.get("baseline")) for part in self.axes()}

        def figure(row: Mapping[str, Any], name: str) -> float:
            return float(row[name]) if isinstance(row.get(name), int | float) else math.nan

        def good(row: Mapping[str, Any]) -> bool:
            bases = [base for base in baselines if all(base.get(key) == row.get(key) for key in shared[base["part"]])]
            base: Mapping[str, Any] = next(
                (base for base in bases if base["part"] == row["part"]), bases[0] if bases else {}
            )
            return all(figure(row, name) < limit for name, limit in layout.get("below", {}).items()) and all(
                figure(row, name) <= figure(base, name) for name in layout.get("no_worse", ())
            )

        return [row["scenario"] == layout.get("baseline", "") or good(row) for row in records]


def shown_columns(command: str, layout: Mapping[str, Any], means: pd.DataFrame, final: bool) -> list[str]:
    has_walks = "mean_walk" in means and (means["mean_walk"] > 0).any()
    usual = [*_COLUMNS[command], "mean_walk", "mean_journey"] if has_walks else _COLUMNS[command]
    columns: list[str] = layout.get("columns", usual)
    named = [*columns, *layout.get("no_worse", ()), *layout.get("below", ())]
    if (missing := [name for name in named if name not in means]) and final and means["runs"].any():
        _log.warning("The table names %s, for which no run has a value.", some(missing))
    return [name for name in columns if name in means]
