"""The runner behind sweeps and benchmarks: many independent runs, here, in local processes or on Dask."""

import logging
import warnings
from collections.abc import Container, Generator, Iterable, Sequence

from fleetform.errors import InputError, require_number
from fleetform.progress import advance
from fleetform.solutions.result import Result
from fleetform.solving.runs.jobs import Failure, Job, Run, perform, unpacked
from fleetform.solving.runs.local import in_processes

_log = logging.getLogger("fleetform.runs")

_CONNECT_SECONDS = 10


def execute(
    runs: Iterable[Run], finished: Container[str], workers: int, scheduler: str | None
) -> Generator[tuple[Run, Result | Failure]]:
    """Do each run whose key is not finished, once, and yield them as they end. No workers means this process."""
    require_number("workers", workers, whole=True)
    wanted = {run.key: run for run in runs if run.key not in finished}
    # A worker keeps its last instance, with the travel times.
    order = {source: rank for rank, source in enumerate(dict.fromkeys(run.source for run in wanted.values()))}
    ending = _outcomes(sorted(wanted.values(), key=lambda run: order[run.source]), workers, scheduler)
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
        unpacked.cache_clear()


def _outcomes(runs: list[Run], workers: int, scheduler: str | None) -> Generator[tuple[str, Result | Failure]]:
    jobs = []
    for run in runs:
        if isinstance(parcel := run.source.parcel, Failure):
            yield run.key, parcel
        else:
            jobs.append(Job(run.key, run.work, parcel, run.options))
    if scheduler and jobs:
        yield from _on_cluster(jobs, scheduler)
    elif workers:
        yield from in_processes(jobs, workers)
    else:
        yield from ((job.key, perform(job)) for job in jobs)


def _on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[str, Result | Failure]]:
    """The scheduler gives the jobs of a worker that dies to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install fleetform with its extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'No Dask scheduler answers at "{address}" ({error}). Give the address that `dask scheduler` prints.'
        ) from None
    with client:
        if not client.nthreads():
            _log.warning("The scheduler has no workers yet. Waiting for `dask worker %s`.", address)
        with warnings.catch_warnings():
            # Dask advises scattering large data, but what is scattered is lost with its worker. A task is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            parcels = {parcel: client.submit(bytes, parcel, pure=False) for parcel in {job.parcel for job in jobs}}
        keys = {
            client.submit(_perform, job._replace(parcel=b""), parcels[job.parcel], pure=False): job.key for job in jobs
        }
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure.of(error)
            yield keys.pop(future), outcome
            future.release()


def _perform(job: Job, parcel: bytes) -> Result | Failure:
    return perform(job._replace(parcel=parcel))
