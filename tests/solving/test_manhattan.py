"""Optima that a separate implementation found by complete enumeration."""

import pytest

from fleetform import SolverError, check, solve


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.slow
def test_static_30s(manhattan, solver, plain):
    instance = manhattan("static-30s")
    try:
        result = solve(instance, solver=solver, gap=0, plain=plain)
    except SolverError as error:
        refusal = str(error)
    else:
        summary = result.summary
        assert (summary["status"], summary["served"], summary["cost"], summary["bound"]) == (
            "optimal",
            165,
            90562,
            90562,
        )
        assert check(instance, result).violations == ()
        return
    # Without the reduction, the model is too large for the free editions of these two.
    assert plain
    assert {"gurobi": "size-limited license", "cplex": "Problem size limits exceeded"}[solver] in refusal


@pytest.mark.slow
def test_static_2min(manhattan):
    instance = manhattan("static-2min")
    result = solve(instance, gap=0)
    summary = result.summary
    assert (summary["status"], summary["served"], summary["cost"], summary["bound"]) == ("optimal", 667, 238737, 238737)
    assert check(instance, result).violations == ()
