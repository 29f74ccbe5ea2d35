"""Runs a sweep file, or a study by its name, and makes the result."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from fleetform.errors import FleetformError, InputError, require_choice, require_optional
from fleetform.file_guard import guarding_files
from fleetform.instances import Instance, read_instance
from fleetform.instances.instance import with_provenance
from fleetform.instances.planning import open_table
from fleetform.jit import thread_count
from fleetform.progress import Watcher, tracked
from fleetform.simulate.rebalancing.forecast import read_history, recorded_day
from fleetform.simulate.sweeps.file import PlannedRun, SweepFile
from fleetform.simulate.sweeps.settings import run_once
from fleetform.simulate.sweeps.sources import GENERATE, SOURCE_KEYS, Sources, uses_seed
from fleetform.simulate.sweeps.tables import Outcome, SweepTables, shown_columns
from fleetform.simulate.traffic.trips import BACKGROUND_COLUMNS
from fleetform.solutions.result import (
    FILES,
    SUMMARY_FILE,
    Result,
    claim_result_folder,
    earlier_summary,
    new_result,
    write_result,
)
from fleetform.solving.runs import execute
from fleetform.solving.runs.jobs import Failure, Run, RunInput, digest
from fleetform.writing import PathLike

_log = logging.getLogger("fleetform")

STUDIES = ("sharing", "optimality", "fleet", "detour", "congestion")
RUNS_FOLDER = "runs"
_WRITE_SECONDS = 10.0


def study_file(name: str) -> Path:
    require_choice("study", name, STUDIES)
    return Path(__file__).parent.parent / "studies" / f"{name}.toml"


@guarding_files()
def study(name: str, instance: Instance | PathLike | None = None, **options: Any) -> Result:
    """Repeat the design of a published study, which is a sweep that comes with fleetform.

    Args:
        name: "sharing" (Fiedler et al. 2018), "optimality" (Fiedler et al. 2022), "fleet" (Alonso-Mora et al. 2017),
            "detour" (Bischoff et al. 2017) or "congestion" (the multipath paper, 2021).
        instance: The instance to study, or its path; by default a generated one.
        **options: How to run it, as `sweep` describes: `out`, `settings`, `quick`, `main`, `workers`, `scheduler`,
            `keep_runs`, `force` and `progress`.

    Returns:
        The result of the sweep, with its tables `results` and `means`.

    Raises:
        InputError: If the name is unknown, the instance cannot be read, a setting is wrong, or `out` holds something
            else.
    """
    path = study_file(name)
    settings = dict(options.pop("settings", None) or {})
    if isinstance(instance, Instance):
        settings["instance"] = instance
    elif instance is not None:
        settings["instance"] = with_provenance(read_instance(Path(instance)), name=Path(instance).as_posix())
    return sweep(path, settings=settings, **options)


@tracked("sweep")
@guarding_files()
def sweep(
    path: PathLike,
    *,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    quick: bool = False,
    main: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_runs: bool = False,
    force: bool = False,
    progress: Watcher | bool | None = None,
) -> Result:
    """Do the runs of a sweep file: a grid of instances, settings, solvers and seeds.

    Args:
        path: The sweep's TOML file, whose format is in docs/sweeps.md.
        out: A folder that keeps each run as it ends. Runs that it holds for the same input and settings are not done
            again. By default nothing is written.
        settings: Values that take the place of those in the file's [settings]. A list is varied, and "instance" may be
            a `fleetform.Instance`.
        quick: Run the file's small version.
        main: Leave out the sensitivity runs.
        workers: The number of local processes; by default one for each CPU core, up to 8. With 0, the runs are done in
            this process.
        scheduler: The address of a Dask scheduler, whose workers do the runs instead. Leave out `workers` then.
        keep_runs: Keep each run's whole result under `out`, and not only its summary.
        force: Do the runs again although `out` holds them, and replace another kind of result there.
        progress: As for `solve`.

    Returns:
        A result whose table `results` has a row for each run, and whose table `means` has their means over the seeds. A
        run that fails is a row with the status "error".

    Raises:
        InputError: If the file is faulty, a setting is wrong, or `out` holds something else.
    """
    started = time.perf_counter()
    file = SweepFile(Path(path))
    folder = None if out is None else Path(out)
    require_optional("workers", workers, whole=True)
    if scheduler and workers is not None:
        raise InputError("The scheduler has workers of its own. Leave out --workers.")
    if keep_runs and not folder:
        raise InputError("Runs can be kept only in a folder. Pass --out.")
    store = folder and folder / RUNS_FOLDER
    asked = file.rows(settings or {}, quick, main)
    sources = Sources(store)
    rows = [_as_listed(row, Path(path).parent) for row in asked]
    titles = _titles(rows)
    readers = {"background": cache(_background), "history": cache(_history)}
    runs = [
        _run(row.settings, title, file.command, sources, readers, keep_runs)
        for row, title in zip(asked, titles, strict=True)
    ]
    own = FILES["sweep"] if folder and _holds_sweep(folder) else ()
    if folder:
        claim_result_folder(folder, FILES["sweep"], force or bool(own), own)
    _doubt_seeds(asked, file.command)
    outcomes = _finished(runs, store, keep_runs) if store and not force else {}
    skipped = sum(run.key in outcomes for run in runs)

    def result(final: bool) -> Result:
        made = SweepTables(rows, [run.key for run in runs], outcomes)
        tables = {"results": made.results(), "means": made.means(file.table)}
        failed = int((tables["results"]["status"] == "error").sum())
        figures = {
            "title": file.title,
            "stopped_by": None if final else "interrupted",
            **{"runs": len(runs), "skipped": skipped, "failed": failed, "pending": len(runs) - len(tables["results"])},
            "axes": made.axes(),
            "columns": shown_columns(file.command, file.table, tables["means"], final),
            **{name: table.to_dict("records") for name, table in tables.items()},
        } | ({"message": "Every run failed."} if failed == len(runs) else {})
        options = {"file": Path(path).name, "command": file.command, "quick": quick, "main": main}
        done = new_result("sweep", figures, options, time.perf_counter() - started, tables)
        if folder:
            write_result(done, folder, True, own)
        return done

    written = -math.inf
    try:
        with closing(execute(runs, set(outcomes), thread_count(workers), scheduler)) as ending:
            for run, outcome in ending:
                outcomes[run.key] = outcome if isinstance(outcome, Failure) else outcome.summary
                if store and not isinstance(outcome, Failure):
                    write_result(outcome, store / run.key, True, FILES[outcome.summary["kind"]])
                if store and time.perf_counter() > written + _WRITE_SECONDS:
                    result(False)
                    written = time.perf_counter()
    except KeyboardInterrupt:
        result(False)
        raise
    return result(True)


def _finished(runs: list[Run], store: Path, whole: bool) -> dict[str, Outcome]:
    """Read the summaries of the runs that are stored. A run that cannot be read is done again."""
    outcomes: dict[str, Outcome] = {}
    for run in runs:
        summary = earlier_summary(store / run.key)
        if "settings" in summary and (not whole or (store / run.key / "stops.csv").exists()):
            outcomes[run.key] = summary
    return outcomes


def _holds_sweep(folder: Path) -> bool:
    """Whether a sweep wrote the folder. A kill while the tables are replaced can leave its runs without a summary."""
    if (folder / SUMMARY_FILE).exists():
        return earlier_summary(folder).get("kind") == "sweep"
    return any(folder.glob(f"{RUNS_FOLDER}/run-*"))


def _background(path: Path) -> tuple[Any, str]:
    return open_table(path, "background", BACKGROUND_COLUMNS), digest(path.read_bytes())


def _history(given: Any) -> tuple[tuple[Instance, ...], list[str]]:
    days = read_history(given)
    return days, [recorded_day(day) for day in days]


def _run(settings: Mapping[str, Any], title: str, command: str, sources: Sources, readers: Any, keep: bool) -> Run:
    """Make one run. Each of the `readers` gives a setting's content from its files, and what that is known by."""
    own = {key: value for key, value in settings.items() if key not in SOURCE_KEYS and not key.startswith(GENERATE)}
    if command == "simulate":
        own.pop("seed", None)
    source = sources.of(settings)
    contents = {}
    try:
        for name in readers.keys() & own.keys():
            own[name], contents[name] = readers[name](own[name])
    except (FleetformError, OSError, TypeError) as error:
        source = RunInput.unreadable(error)
    key = digest([source.digest or title, command, own | contents])
    return Run(key, title, run_once, source, {"command": command, "settings": own, "tables": keep})


def _as_listed(row: PlannedRun, base: Path) -> PlannedRun:
    """The run as the tables list it, with text for the instance and for files."""
    settings = {"instance": "generated"} | row.settings

    def named(value: Any) -> Any:
        if isinstance(value, Instance):
            return value.internal.provenance.name or repr(value)
        if isinstance(value, Path):
            return (value.relative_to(base) if value.is_relative_to(base) else value).as_posix()
        return value

    if isinstance(days := settings.get("history"), tuple):
        settings["history"] = " + ".join(str(named(day)) for day in days) or "none"
    return row._replace(settings={key: named(value) for key, value in settings.items()})


def _titles(rows: list[PlannedRun]) -> list[str]:
    """Name each run by its scenario, and by the settings in which it differs from that scenario's first run."""
    firsts = {row.scenario: row.settings for row in reversed(rows)}
    titles = []
    for _, scenario, settings in rows:
        keys = [key for key in settings if scenario or key != "instance"]
        differences = [f"{key} = {settings[key]}" for key in keys if settings[key] != firsts[scenario].get(key)]
        titles.append(", ".join([scenario or str(settings["instance"]), *differences]))
    return titles


def _doubt_seeds(rows: list[PlannedRun], command: str) -> None:
    seeds = {repr(row.settings.get("seed", 0)) for row in rows if not uses_seed(row.settings)}
    if command == "simulate" and len(seeds) > 1:
        _log.warning(
            'A given instance is not random, so all seeds give the same. Set sample, or fleet_start = "origins".'
        )
