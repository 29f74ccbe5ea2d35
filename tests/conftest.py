import gc
import os
from pathlib import Path
from types import ModuleType

import pytest

from cases import SOLVERS, installed, mostly_slow
from kernels import ROOT, kernels_reading

SHARED = Path(os.environ.get("FLEETFORM_DATA", ROOT.parent / "shared")).absolute()
NO_SHARED_FOLDER = f"{SHARED} is absent; FLEETFORM_DATA names the folder that holds workloads/ and data/"


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector need not walk it again, here or in any fork."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLEETFORM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def no_patch_of_compiled_globals():
    """A kernel keeps the globals that it was compiled with. A patch would do nothing, or stay in the cache on disk."""
    unguarded = pytest.MonkeyPatch.setattr

    def guarded(self, target, *arguments, **keywords):
        if isinstance(target, ModuleType):
            _refuse_if_compiled_in(f"{target.__name__}.{arguments[0] if arguments else keywords['name']}")
        elif isinstance(target, str):
            _refuse_if_compiled_in(target)
        unguarded(self, target, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pytest.MonkeyPatch, "setattr", guarded)
        yield


def _refuse_if_compiled_in(name):
    if readers := kernels_reading(name):
        pytest.fail(f"{name} is compiled into {readers[0]}, so it cannot be patched. Make it an argument.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and NO_SHARED_FOLDER not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"This may not be skipped in CI. {report.longrepr[2]}"
    return report


def _shared(name):
    """Not all of the data may be distributed, so a clone can lack the folder. One that is there must be complete."""
    if not SHARED.is_dir():
        pytest.skip(NO_SHARED_FOLDER)
    if not (SHARED / name).is_dir():
        pytest.fail(f"{SHARED} has no {name}/. Add it, or name another folder in FLEETFORM_DATA.")
    return SHARED / name


@pytest.fixture(scope="session")
def workloads():
    return _shared("workloads")


@pytest.fixture(scope="session")
def public():
    return _shared("data")


@pytest.fixture(scope="session")
def shared_cases():
    return _shared("cases")


@pytest.fixture(scope="session")
def manhattan(workloads):
    """Reads a workload by name. All share one network, and so one travel-time matrix."""
    from fleetform import read_instance, read_network

    network = read_network(workloads / "manhattan")
    return lambda name: read_instance(workloads / name).replace(network=network)


@pytest.fixture(params=mostly_slow(SOLVERS, ["highs", "scip"]))
def solver(request):
    """Each solver in turn. The quick tests take all seven only in solving/test_solvers.py."""
    return installed(request.param)


@pytest.fixture
def without_fork(monkeypatch):
    """As on Windows."""
    monkeypatch.delattr(os, "fork", raising=False)


@pytest.fixture
def in_this_process(monkeypatch):
    """For the many tiny batches of random runs, a child process each would take most of the time."""
    monkeypatch.setattr("fleetform.solving.solvers.guard._needs_a_child", lambda _: False)


@pytest.fixture(params=mostly_slow(["no charts", "charts"], ["no charts"]))
def charts_only_when_slow(request, monkeypatch):
    """Charts take nearly all of a report's time, so a test of its text, its replay or its file is quick without."""
    if request.param == "no charts":
        monkeypatch.setattr("fleetform.report.markup._svg", lambda _: "<figure></figure>")


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives its exit code, standard output and standard error."""
    from fleetform.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
