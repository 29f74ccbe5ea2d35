"""Random masters that are hard for their size, and their optima from SciPy."""

import numpy as np
from scipy.optimize import LinearConstraint, milp

from fleetform.solving.aims import serve_most_then_cost
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.lp.columns import Columns
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import certify
from fleetform.solving.solvers.settings import SolverSettings

from tuning import params

NONE = np.empty(0, dtype=np.int64)


def columns_of(rows, costs):
    first = np.cumsum([0, *map(len, rows)])
    return Columns(np.array(costs, dtype=float), first, np.concatenate(rows).astype(np.int32))


def random_master(seed, requests=15, classes=6):
    """Mostly pairs and triples, which make for odd cycles, and too few vehicles to be sure of serving all."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 2, 2, 3], size=70)
    rows = [[requests + rng.integers(classes), *rng.choice(requests, size, replace=False)] for size in sizes]
    costs = rng.integers(50, 100, len(rows)) * np.sqrt(sizes)
    columns = columns_of(rows, costs if seed % 2 else costs.round())
    return Master(columns, np.ones(requests, dtype=bool), rng.choice([1, 1, 1, 2], classes), np.full(classes, 30.0))


def independent_optimum(master, penalty, forced=None, whole=True):
    sizes = np.diff(master.columns.first) - 1
    lower = np.arange(len(sizes)) == forced
    rows = LinearConstraint(master.columns.incidence(len(master.limits)), ub=master.limits)
    found = milp(
        master.columns.cost - penalty * sizes,
        constraints=rows,
        integrality=int(whole),
        bounds=(lower, 1),
        options={"mip_rel_gap": 0},
    )
    return np.flatnonzero(found.x > 0.5) if whole else found.x


def solved(master, gap, penalty, **changes):
    optimiser = AimOptimiser(Pool(master, NONE), None, SolverSettings(gap=gap), Stopwatch(), params(**changes))
    bounds = serve_most_then_cost(optimiser, penalty)
    cost, rejected, *_ = optimiser.score()
    return optimiser.pool.best, certify(cost, bounds, gap, served=master.requests - rejected)
