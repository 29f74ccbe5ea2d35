"""What a long run says of itself, and to whom."""

import io
import logging
import os
import sys
import threading
import time
from contextlib import suppress

import pytest

from fleetform import InputError, Progress, solve, solve_model
from fleetform.instances import generate_grid, write_instance
from fleetform.progress import advance, displays, tracking
from fleetform.simulate import simulate
from fleetform.solving import bench
from fleetform.units import duration_text

from cases import mostly_slow

BUSY = generate_grid(size=9, requests=40, vehicles=16, duration=60, seed=6).override(max_delay=130)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(displays, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("fleetform.progress._TICK_SECONDS", 0.005)


@pytest.mark.parametrize("method", mostly_slow(["vga", "events", "routes", "lns", "insertion"], ["vga", "routes"]))
def test_no_bound_on_the_way_is_above_the_optimum(method, at_once):
    instance = generate_grid(size=6, requests=12, vehicles=3, duration=200).override(max_delay=200)
    best, told = solve(instance, gap=0), []
    result = solve(instance, method=method, time_limit=1, progress=told.append)
    last = told[-1]
    assert (last.task, last.finished, last.cost, last.bound) == ("solve", True, result.cost, result.bound)
    assert [state.finished for state in told].count(True) == 1
    table = result.tables["progress"]
    assert table["seconds"].is_monotonic_increasing
    assert table["served"].is_monotonic_increasing
    as_many = table[table["served"] == best.summary["served"]]
    assert not (as_many["bound"] > best.cost + 1e-6).any()
    assert not (as_many["cost"] < best.cost - 1e-6).any()
    assert table.iloc[-1]["cost"] == result.cost


def test_a_list_that_is_cut_off_shows_no_bound():
    from fleetform import Cutoffs

    assert solve(BUSY).tables["progress"]["bound"][:-1].notna().any()
    assert solve(BUSY, cutoffs=Cutoffs(vehicles_per_request=1)).tables["progress"]["bound"].isna().all()


@pytest.mark.parametrize("fork", [True, False])
def test_highs_tells_of_its_solutions_from_its_own_process(fork, monkeypatch):
    import pyomo.environ as pyo

    from fleetform.solving.embedding import any_model

    if not fork:
        monkeypatch.delattr(os, "fork", raising=False)
    heard = []
    monkeypatch.setattr(any_model, "standing", lambda cost, bound: heard.append((cost, bound)))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(20), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=sum((37 * i % 23 + 11) * model.x[i] for i in model.x) <= 150)
    model.worth = pyo.Objective(expr=5 + sum((41 * i % 29 + 7) * model.x[i] for i in model.x), sense=pyo.maximize)
    optimum = solve_model(model, gap=0, time_limit=60).objective
    assert len(heard) > 1
    assert all(cost <= optimum + 1e-6 <= bound + 2e-6 for cost, bound in heard)


def test_a_simulation_counts_its_requests_and_hides_its_batches(at_once):
    told = []
    result = simulate(BUSY, batch=10, progress=told.append)
    assert {state.task for state in told} <= {"simulate", "compile"}
    assert {state.cost for state in told} == {None}
    shares = [state.share for state in told if state.task == "simulate" and state.share is not None]
    assert shares == sorted(shares)
    assert (told[-1].share, told[-1].served) == (1, result.summary["served"])


def test_bench_counts_its_runs(tmp_path):
    write_instance(BUSY, tmp_path / "busy")
    told = []
    bench([tmp_path / "busy"], methods=["insertion", "greedy"], progress=told.append)
    assert (told[-1].task, told[-1].share) == ("bench", 1)
    assert told[-1].step.startswith("2 of 2 runs done")


def test_the_time_left_follows_from_the_pace_since_the_counting_began(monkeypatch):
    clock, told = [100.0], []
    monkeypatch.setattr("fleetform.progress.time", type("Clock", (), {"perf_counter": lambda: clock[0]}))
    with tracking("simulate", told.append):
        clock[0] += 30
        advance(20, 100)  # as when a run is resumed
        clock[0] += 10
        advance(40, 100)
    assert (told[-1].seconds, told[-1].share, told[-1].seconds_left) == (40, 0.4, pytest.approx(30))
    assert str(told[-1]) == "Simulating: 40 s, 40% done, about 30 s left"


def test_work_that_says_nothing_is_still_reported():
    ticked = threading.Event()
    with tracking("solve", lambda state: state.seconds > 0.1 and ticked.set()):
        assert ticked.wait(60)


def test_a_faulty_callback_does_not_cost_the_run(caplog):
    assert solve(BUSY, progress=lambda _: 1 / 0).status == "optimal"
    assert "Progress is no longer reported: ZeroDivisionError" in caplog.text
    with pytest.raises(InputError, match="progress must be"):
        solve(BUSY, progress="yes")


def test_plain_lines_come_every_four_seconds():
    lines = []
    display = displays._Lines(lines.append)
    for half in range(25):
        display(Progress(task="solve", seconds=half / 2, cost=1234.5, bound=1200, gap=0.028, step="Pricing"))
    assert lines == [f"Solving: {second} s. Best cost 1,234, bound 1,200, gap 2.80%. Pricing" for second in (3, 7, 11)]


def test_outside_a_terminal_only_those_who_ask_are_told(at_once, capsys, caplog):
    solve(BUSY, method="insertion")
    assert capsys.readouterr() == ("", "")
    solve(BUSY, method="insertion", progress=True)
    assert capsys.readouterr().err.startswith("Solving: 0 s")
    with caplog.at_level(logging.INFO, "fleetform"):
        simulate(BUSY, dispatch="insertion")
    assert "Simulating: 0 s" in caplog.text


def test_a_terminal_gets_a_bar_that_is_cleared_at_the_end(at_once, monkeypatch):
    from fleetform.clock import interruptible

    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with interruptible(), tracking("simulate"):
        advance(1, 2, "half way")
        while "half way" not in screen.getvalue():
            time.sleep(0.01)
    assert all(words in screen.getvalue() for words in ("50% done", "Ctrl-C stops, and keeps the run so far."))
    assert screen.getvalue().endswith("\x1b[2K")


@pytest.mark.slow
def test_a_notebook_gets_one_output_that_is_rewritten():
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel()
    shown = []
    cell = (
        "import time; from fleetform.instances import generate_grid; from fleetform.simulate import simulate\n"
        "simulate(generate_grid(duration=300), dispatch=lambda batch: time.sleep(0.5) or {}, until=300)"
    )
    try:
        assert client.execute_interactive(cell, output_hook=shown.append, timeout=300)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        with suppress(RuntimeError):
            manager.shutdown_kernel(now=True)
    pages = [(note["msg_type"], note["content"]["data"]) for note in shown if "data" in note["content"]]
    assert {kind for kind, _ in pages} == {"display_data", "update_display_data", "execute_result"}
    assert any("<progress" in page.get("text/html", "") and "Simulating" in page["text/html"] for _, page in pages)
    assert "<details>" in pages[-1][1]["text/html"]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0 s"), (0.44, "0.4 s"), (59.6, "1 min"), (200, "3 min 20 s"), (3599.7, "1 h"), (93_900, "26 h 05 min")],
)
def test_durations(seconds, text):
    assert duration_text(seconds) == text
