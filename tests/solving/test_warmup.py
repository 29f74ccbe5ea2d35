import subprocess
import sys

SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
from fleetform import Cutoffs, solve
from fleetform.instances import generate_grid
from fleetform.solving.methods import METHODS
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
