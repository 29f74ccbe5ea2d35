"""A run, and the form in which it travels to a worker that shares no disk with us."""

import hashlib
import json
import pickle
import zlib
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from fleetform import __version__
from fleetform.errors import FleetformError
from fleetform.instances import Instance
from fleetform.solutions.checker import check
from fleetform.solutions.result import Result

# A module's own function, so that it can be pickled.
Work = Callable[[Any, Mapping[str, Any]], Result]


class Failure(NamedTuple):
    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        cause = " ".join(str(error).split())
        return cls(cause if isinstance(error, FleetformError) else f"{type(error).__name__}: {cause}".rstrip(": "))


class RunInput:
    """What several runs work on. `digest` tells it from any other, without the cost of making it."""

    def __init__(self, digest: str, make: Callable[[], object]) -> None:
        self.digest, self._make = digest, make

    @classmethod
    def unreadable(cls, error: Exception) -> "RunInput":
        source = cls("", object)
        source.parcel = Failure.of(error)
        return source

    @cached_property
    def parcel(self) -> bytes | Failure:
        try:
            return zlib.compress(pickle.dumps(self._make()), 1)
        except Exception as error:  # The runs on other sources can still be done.
            return Failure.of(error)


class Run(NamedTuple):
    """`key` is equal for runs that must give the same result."""

    key: str
    title: str
    work: Work
    source: RunInput
    options: Mapping[str, Any]


class Job(NamedTuple):
    key: str
    work: Work
    parcel: bytes
    options: Mapping[str, Any]
    version: str = __version__


def digest(content: object) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, default=str, sort_keys=True).encode()
    return "run-" + hashlib.sha256(data).hexdigest()[:16]


def perform(job: Job) -> Result | Failure:
    """Do one job. An error becomes its `Failure`, so that the other jobs still go on."""
    if job.version != __version__:
        return Failure(f"The worker has fleetform {__version__}, not {job.version}. Install the same one there.")
    try:
        return job.work(unpacked(job.parcel), job.options)
    except Exception as error:
        return Failure.of(error)


def require_valid(instance: Instance, result: Result) -> None:
    """Fail unless the plan passes its check. A result that says why it has no plan has nothing to check."""
    if "message" not in result.summary and not (verdict := check(instance, result)).valid:
        raise FleetformError(f"The plan fails its check: {verdict.violations[0]}")


@lru_cache(1)
def unpacked(parcel: bytes) -> Any:
    return pickle.loads(zlib.decompress(parcel))
