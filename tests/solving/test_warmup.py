import os
import subprocess
import sys
import uuid

import pytest

from fleetform.solving.warmup import parallel
from fleetform.solving.warmup.parallel import WarmUp

SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
from fleetform import Cutoffs, solve
from fleetform.instances import generate_grid
from fleetform.solving.methods.table import METHODS
from fleetform.solving.warmup import compile_kernels

def compiled():
    return {(kernel.__name__, len(kernel.overloads)) for kernel in gc.get_objects() if isinstance(kernel, Dispatcher)}

for name in ("vga", "routes"):
    compile_kernels(METHODS[name], False, generate_grid().network.internal.travel)
before = compiled()
busy = generate_grid(size=9, requests=40, vehicles=9, duration=60).override(max_delay=130, max_ride=200)
solve(busy, objective="delay", reject_penalty=500, cutoffs=Cutoffs(insertion_above=2, time_per_vehicle=9))
solve(busy, method="vga", time_limit=99)
solve(busy, time_limit=5, cutoffs=Cutoffs(max_groups=100))
solve(busy, method="routes", objective="vehicles", time_limit=3)
assert compiled() == before, compiled() - before
"""


def test_no_kernel_is_left_to_compile_on_the_clock():
    assert subprocess.run([sys.executable, "-c", SCRIPT]).returncode == 0


AFTER_COMPILING = """
import pyomo.environ as pyo
from numba.core import event
import fleetform
from fleetform.instances import generate_city
from fleetform.simulate import simulate, size_fleet
from fleetform.simulate.compiling import compile_all
from fleetform.solving import locate_stations

compile_all(large=False)
city = generate_city(nodes=200, requests=40, vehicles=8, duration=300)
with event.install_recorder("numba:compile") as compiled:
    for method in ("vga", "events", "routes", "lns", "insertion", "greedy", "multipath"):
        fleetform.check(city, fleetform.solve(city, method=method, time_limit=0.5))
    for rebalance in ("requests", "forecast"):
        fleetform.check(city, simulate(city, rebalance=rebalance, preset="pnas"))
    simulate(city, dispatch="multipath", traffic=True, until=60)
    size_fleet(city)
    for options in ({"radius": 60}, {"count": 5}, {"radius": 60, "count": 3}):
        locate_stations(city.network, time_limit=1, **options)
    m = pyo.ConcreteModel()
    m.plan = fleetform.embed(city)
    m.objective = pyo.Objective(expr=m.plan.total("metres") + m.plan.total("wait") + 1e4 * m.plan.rejected)
    fleetform.solve_model(m, time_limit=1)
assert not compiled.buffer, {note.data["dispatcher"].__name__ for _, note in compiled.buffer}
"""


@pytest.mark.slow
def test_after_compile_no_run_compiles():
    assert subprocess.run([sys.executable, "-c", AFTER_COMPILING]).returncode == 0


@pytest.mark.slow
def test_a_warm_up_that_fails_in_another_process_is_run_here(tmp_path, monkeypatch):
    (tmp_path / "warm_ups.py").write_text(
        "import os, pathlib, time\n"
        "def note(path):\n"
        "    path = pathlib.Path(path)\n"
        "    while path.name == 'first' and not path.with_name('last').exists():\n"
        "        time.sleep(0.05)\n"
        f"    assert os.getpid() == {os.getpid()} or path.name != 'fussy'\n"
        "    path.write_text(str(os.getpid()))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(parallel, "thread_count", lambda _: 2)
    # The cache remembers what has been run, so each run of this test needs names of its own.
    folder = tmp_path / uuid.uuid4().hex
    folder.mkdir()
    files = [folder / name for name in ("first", "fussy", "last")]
    parallel.warm_up_side_by_side([WarmUp("warm_ups", "note", str(file)) for file in files])
    assert [file.read_text() == str(os.getpid()) for file in files] == [True, True, False]
