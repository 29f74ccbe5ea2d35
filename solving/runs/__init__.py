"""The runner behind sweeps and benchmarks: many independent runs, here, in local processes or on Dask."""

import logging
from collections.abc import Container, Generator, Iterable

from fleetform.errors import require_number
from fleetform.progress import advance
from fleetform.solutions.result import Result
from fleetform.solving.runs.cluster import on_cluster
from fleetform.solving.runs.jobs import Failure, Job, Run, forget_source, perform
from fleetform.solving.runs.local import in_processes

_log = logging.getLogger("fleetform.runs")


def execute(
    runs: Iterable[Run], finished: Container[str], workers: int, scheduler: str | None
) -> Generator[tuple[Run, Result | Failure]]:
    """Do each run whose key is not finished, once, and yield them as they end. No workers means this process."""
    require_number("workers", workers, whole=True)
    wanted = {run.key: run for run in runs if run.key not in finished}
    jobs, unread = [], []
    # A worker keeps its last instance, with the travel times.
    order = {source: rank for rank, source in enumerate(dict.fromkeys(run.source for run in wanted.values()))}
    for run in sorted(wanted.values(), key=lambda run: order[run.source]):
        if isinstance(parcel := run.source.parcel, Failure):
            unread.append((run.key, parcel))
        else:
            jobs.append(Job(run.key, run.work, parcel, run.options))

    def outcomes() -> Generator[tuple[str, Result | Failure]]:
        yield from unread
        if scheduler and jobs:
            yield from on_cluster(jobs, scheduler)
        elif workers:
            yield from in_processes(jobs, workers)
        else:
            yield from ((job.key, perform(job)) for job in jobs)

    ending = outcomes()
    advance(0, len(wanted), f"0 of {len(wanted):,} runs done")
    try:
        for count, (key, outcome) in enumerate(ending, 1):
            word = "failed" if isinstance(outcome, Failure) else f"{outcome.summary['wall_seconds']:,.1f} s"
            _log.info("%s of %s: %s: %s", count, len(wanted), wanted[key].title, word)
            advance(
                count, len(wanted), f"{count:,} of {len(wanted):,} runs done; the last was {wanted[key].title}: {word}"
            )
            yield wanted[key], outcome
    finally:
        ending.close()
        forget_source()
