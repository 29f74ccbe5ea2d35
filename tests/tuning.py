"""The engine's constants, as a test sets them to reach its rarer paths on a small case."""

from fleetform.solving.engine import params as engine_params


def params(**changes):
    """The defaults with these changes. A dictionary changes the record of that name."""
    default = engine_params.DEFAULT
    records = {name: getattr(default, name)._replace(**own) for name, own in changes.items() if isinstance(own, dict)}
    return default._replace(**changes | records)


def tune(monkeypatch, **changes):
    monkeypatch.setattr(engine_params, "DEFAULT", params(**changes))


# Every proof is the solver's, on restricted MIPs that have to grow.
SMALL_MIPS = {"branches": False, "mip": {"first_columns_per_request": 1, "growth": 2}}


def neighbourhoods_of(requests):
    return {"fix_and_optimise": {"requests": requests, "least_requests": 0, "easy_mip_per_request": 0}}


# However small the master, the first-order method takes its turns.
IN_TURNS = {
    "first_order": {"least_columns": 0, "least_requests": 0, "free_steps": 1, "steps_per_request": 0, "patience": 1},
    "smoothed_dive": {"requests": 5},
    "smoothed_generation": {"least_requests": 0},
}
