"""`plain` gives the named solver a whole model or is refused, and a result says who did the proof."""

import pandas as pd
import pytest

from fleetform import Cutoffs, InputError, Result, check, solve, write_instance
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving import bench, locate_stations
from fleetform.solving.methods import choice, events

from cases import on_line

TOWN = generate_grid(size=4, requests=4, vehicles=2)


@pytest.mark.parametrize("method", [None, "vga", "events", "compact", "multipath"])
def test_the_named_solver_proves_a_whole_model(method):
    result = solve(TOWN, method=method, plain=True, solver="scip", gap=0)
    assert [result.summary[key] for key in ("status", "proved_by", "nodes")] == ["optimal", "solver", 0]
    assert 'The proof is by the solver "scip".' in " ".join(str(result).split())
    assert check(TOWN, result).violations == ()


@pytest.mark.parametrize("method", ["routes", "lns", "insertion", "greedy"])
def test_a_method_without_a_whole_model_is_refused(method):
    with pytest.raises(InputError, match="only vga, events, compact and multipath have"):
        solve(TOWN, method=method, plain=True)


def test_so_is_such_a_dispatcher():
    with pytest.raises(InputError, match="only vga and multipath have"):
        simulate(TOWN, dispatch="insertion", plain=True)


@pytest.mark.parametrize("options", [{"preset": "pnas"}, {"cutoffs": Cutoffs(vehicles_per_request=1)}])
def test_a_cut_off_is_refused(options):
    with pytest.raises(InputError, match="leaves out groups"):
        solve(TOWN, plain=True, **options)


@pytest.mark.parametrize(("method", "instead"), [("vga", "events"), ("events", "vga"), ("compact", "events")])
def test_part_of_a_model_never_passes_for_the_whole(method, instead):
    with pytest.raises(InputError, match=f"too large here.*--method {instead}"):
        solve(TOWN, method=method, plain=True, cutoffs=Cutoffs(max_groups=3))


def test_the_choice_falls_back_on_events_and_then_on_compact(monkeypatch):
    def chosen():
        result = solve(TOWN, plain=True, gap=0)
        return result.summary["settings"]["method"], result.status, result.cost

    _, _, cost = first = chosen()
    assert first[:2] == ("vga", "optimal")
    monkeypatch.setattr(choice, "_TRIED_GROUPS", 2)
    monkeypatch.setattr(events, "build_graph", lambda *_: pytest.fail("The choice has built this graph."))
    assert chosen() == ("events", "optimal", cost)
    monkeypatch.setattr(choice, "MOST_MOVES", 2)
    monkeypatch.setattr(choice, "_FEW_TRIPS", 0)
    assert chosen() == ("compact", "optimal", cost)


def test_the_whole_master_has_every_group(tmp_path):
    solve(TOWN, method="vga", plain=True, write_model=tmp_path / "whole.lp")
    assert (tmp_path / "whole.lp").read_text().split("binary")[1].count("plan_assign") >= len(feasible_groups(TOWN))


@pytest.mark.parametrize(
    ("method", "words"),
    [("events", "the event-based model, with"), ("compact", "the three-index model, with"), ("multipath", "all that")],
)
def test_a_written_model_says_what_it_holds(method, words, tmp_path):
    solve(TOWN, method=method, write_model=tmp_path / "model.lp")
    assert words in (tmp_path / "model.lp").read_text().splitlines()[0]


def test_without_a_proof_nobody_is_credited():
    summary = solve(TOWN, method="insertion").summary
    assert [summary[key] for key in ("proved_by", "root_bound", "nodes")] == [None, None, 0]


def test_stations_say_who_proved_them_and_what_the_model_holds(tmp_path):
    own = locate_stations(TOWN.network, count=2, gap=0, write_model=tmp_path / "own.lp")
    whole = locate_stations(TOWN.network, count=2, gap=0, plain=True, write_model=tmp_path / "whole.lp")
    assert (whole.status, whole.cost, whole.summary["proved_by"]) == ("optimal", own.cost, "solver")
    assert own.summary["proved_by"] == ("lp" if own.summary["root_bound"] == own.cost else "solver")
    assert "of its 256 pairs" in (tmp_path / "own.lp").read_text().splitlines()[0]
    assert "the whole p-median problem, with 256 pairs" in (tmp_path / "whole.lp").read_text().splitlines()[0]
    with pytest.raises(InputError, match='only "p-median"'):
        locate_stations(TOWN.network, radius=60, plain=True)


@pytest.mark.parametrize(
    "figures",
    [
        {"proved_by": "me"},
        {"proved_by": "solver", "status": "feasible"},
        {"root_bound": 1e6},
        {"root_bound": "high"},
        {"nodes": -1},
        {"nodes": 0.5},
    ],
)
def test_check_refuses_credit_that_does_not_fit(figures):
    instance = on_line([(0, 3)], [(0,)])
    result = solve(instance)
    verdict = check(instance, Result(result.summary | figures, result.tables))
    assert {violation.kind for violation in verdict.violations} == {"wrong_certificate"}


def test_several_solvers_are_compared_on_one_whole_model(tmp_path):
    write_instance(TOWN, tmp_path / "town")
    result = bench([tmp_path / "town"], solvers=["highs", "scip"], methods=[None, "insertion"], gap=0)
    rows = result.tables["results"].set_index(["method", "solver"])
    assert rows["proved_by"]["vga"].to_dict() == {"highs": "solver", "scip": "solver"}
    assert pd.isna(rows["proved_by"]["insertion"]).all()
    assert set(rows["status"]["insertion"]) == {"feasible"}
    with pytest.raises(InputError, match='"routes" has none'):
        bench([tmp_path / "town"], solvers=["highs", "scip"], methods=["routes"])
