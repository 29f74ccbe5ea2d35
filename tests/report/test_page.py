"""The page, in headless Chromium."""

import json
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from fleetform import Instance, Network, Service, solve, write_instance
from fleetform.instances import generate_city
from fleetform.report import write_report
from fleetform.report.scene import Scene
from fleetform.simulate import simulate, size_fleet, sweep
from fleetform.solving import bench, locate_stations, rebalance

from cases import line, mostly_slow, on_line

pytestmark = pytest.mark.usefixtures("in_this_process")

OFFLINE = ("disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update")
NASTY = "</script><!--<img src=x onerror=alert(1)> $a^$ & \"'"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("Chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = [f"--{flag}" for flag in (*OFFLINE, "disable-sync")]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page_of(browser, tmp_path):
    """Gives the page of these results, and afterwards fails on any message, dialog or request."""

    @contextmanager
    def open_page(results, **options):
        address, faults = write_report(results, tmp_path / "page.html", force=True, **options).as_uri(), []
        with browser.new_context(offline=True) as context:
            page = context.new_page()
            for event in ("console", "pageerror", "dialog"):
                page.on(event, faults.append)
            page.on("request", lambda sent: sent.url.startswith(("data:", address)) or faults.append(sent.url))
            page.goto(address)
            page.wait_for_function("[...document.querySelectorAll('.replay output')].every(c => c.textContent)")
            yield page
        assert faults == []

    return open_page


@pytest.fixture(scope="module")
def city():
    city = generate_city(nodes=225, requests=150, vehicles=20, duration=900)
    return city.replace(stations=pd.DataFrame({"id": [0, 1], "node": [30, 180]}))


@pytest.fixture(scope="module")
def run(city):
    return simulate(city, dispatch="insertion", rebalance="stations")


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def picture(page):
    settle(page)
    return page.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def scrub(page, seconds):
    page.get_by_label("Time", exact=True).evaluate("(s, t) => { s.value = t; s.oninput(); }", seconds)
    settle(page)


def key(page):
    items = page.locator(".key li").evaluate_all("all => all.map(i => [i.childNodes[1].data, i.lastChild.innerText])")
    return {name: int(count.replace(",", "")) for name, count in items}


def point_at(page, x, y):
    """A place in metres, on a map that is wider than high and centred on 200, 0."""
    box = page.locator("canvas").bounding_box()
    page.locator("canvas").hover(
        position={"x": box["width"] * (0.5 + 0.92 * (x - 200) / 400), "y": box["height"] / 2 - y}
    )
    return page.locator(".tip").text_content()


def test_the_replay_plays_pauses_scrubs_and_zooms(page_of, run):
    with page_of(run) as page:
        first, time = picture(page), page.locator("output").text_content()
        assert picture(page) == first
        page.get_by_role("button", name="Play").click()
        page.wait_for_function("time => document.querySelector('output').textContent != time", arg=time)
        page.get_by_role("button", name="Pause").click()
        paused = picture(page)
        assert first != paused == picture(page)
        scrub(page, 600)
        whole = picture(page)
        page.get_by_label("Zoom in").click()
        assert paused != whole != picture(page)
        page.get_by_label("Show the whole map").click()
        assert picture(page) == whole
        titles = page.locator("figure svg").evaluate_all("all => all.map(svg => svg.ariaLabel)")
        assert {"Waits", "Occupancy", "Density on the links", "Rejections by reason", "Gap per batch"} < set(titles)


@pytest.mark.usefixtures("charts_only_when_slow")
def test_the_replay_counts_as_the_metrics_do(page_of, run):
    """A little after each minute, where no rounding decides who has just arrived."""
    states, start = run.tables["states"].set_index("time"), Scene(run).span[0]
    with page_of(run) as page:
        for time in (120, 420, 780, 1020):
            scrub(page, time - start + 0.01)
            row, shown = states.loc[time], key(page)
            assert [shown[f"{n} on board"] for n in (1, 2, 3)] == [row[f"carrying_{n}"] for n in (1, 2, 3)]
            assert (shown["Standing, empty"], shown["Waiting riders"]) == (row["idle"], row["waiting"])
            assert shown["Stations"] == 2


@pytest.mark.parametrize(
    "make",
    [solve, pytest.param(lambda street: simulate(street, dispatch="insertion", batch=0), marks=pytest.mark.slow)],
)
def test_ids_that_look_like_html_stay_text(page_of, make):
    requests = pd.DataFrame({"id": [f"r{NASTY}", f"s{NASTY}"], "time": 0, "origin": [4, 2], "destination": [5, 2]})
    street = Instance(line(), requests, pd.DataFrame({"id": [f"v{NASTY}"], "node": 0, "capacity": 1}), Service())
    result = make(street)
    with page_of(result, title=NASTY) as page:
        scrub(page, 10)
        assert point_at(page, 100, 0) == f"Vehicle v{NASTY}: 0 on board"
        assert point_at(page, 400, 0) == f"Request r{NASTY} has waited 10 s"
        assert f"s{NASTY}" in page.locator("td").all_text_contents()
        assert (page.title(), page.locator("img").count()) == (NASTY, 0)
    with page_of({NASTY: result, "_other": result}) as page:
        assert {NASTY, "_other"} <= {*page.locator("th").all_text_contents()} & {
            *page.locator("text").all_text_contents()
        }
        assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_replay_that_would_be_too_large_is_sampled_and_says_so(page_of, run, monkeypatch):
    with page_of(run) as page:
        assert "sample" not in page.inner_text("main")
        size = len(page.locator(".replay script").text_content())
    monkeypatch.setattr("fleetform.report.page._REPLAY_BYTES", size * 3 // 4)
    with page_of(run) as page:
        vehicles = sum(count for name, count in key(page).items() if name.endswith(("empty", "board", "more")))
        assert f"shows a sample: {vehicles} of the 20 vehicles" in page.inner_text("main")
        assert len(page.locator(".replay script").text_content()) <= size * 3 // 4


def without_coordinates(instance):
    return instance.replace(network=Network(instance.network.nodes[["id"]], instance.network.edges))


def swept(folder):
    (folder / "seats.toml").write_text(
        'format = 1\n[generate]\nkind = "grid"\nsize = 3\nrequests = 9\n[settings]\ndispatch = "insertion"\n'
        "seed = [1, 2]\ncapacity = [1, 2, -1]\n[sensitivity.waits]\nmax_wait = [5, inf]\n"
    )
    return sweep(folder / "seats.toml", workers=0)


def gridlocked(_):
    ring = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 0], "length": 1, "time": 10, "capacity": 90})
    trips = on_line([(0, 2), (1, 0), (2, 1)], [(node, {"capacity": 1}) for node in range(3)], nodes=3)
    return simulate(trips.replace(network=Network(trips.network.nodes, ring)), traffic=True, objective="delay")


def benched(folder):
    write_instance(on_line([(1, 2)], [(0,)]), folder / "street")
    return bench([folder / "street", folder / "absent"])


STREET = on_line([(1, 4), (2, 3)], [(0,)])
STOCK = pd.DataFrame({"node": [0, 3], "vehicles": [2, 0], "target": [0, 1]})
PAGES = {
    "plan": (lambda _: solve(STREET), "Proved optimal: every request is served. It costs 40 seconds", "Routes"),
    "heuristic": (lambda _: solve(STREET, method="insertion"), "not proved optimal", "Routes"),
    "no plan": (lambda _: solve(on_line([], [(0, {"end_node": 5, "end": 1})])), "there is no solution", "Waits"),
    "multipath": (lambda _: solve(STREET, method="multipath"), "among the paths considered", "Routes"),
    "bare plan": (lambda _: solve(without_coordinates(STREET)), "00:00\tPick up\ta\tPlace 2\t00:00\t1", "Waits"),
    "bare run": (lambda _: simulate(without_coordinates(STREET)), "no coordinates", "Density on the links used"),
    "traffic": (lambda _: simulate(STREET, traffic=True), "lost in queues", "Density on the links"),
    "gridlock": (gridlocked, "Gridlock from 0 s", "Rejections by reason"),
    "private": (lambda _: simulate(STREET, dispatch="private"), "Replay", "Occupancy"),
    "nobody": (lambda _: simulate(on_line([], [])), "Requests", "Waits"),
    "stations": (lambda _: locate_stations(line(), radius=10), "It costs 2", "Coverage"),
    "rebalancing": (lambda _: rebalance(line(), STOCK), "It costs 30 seconds of driving", None),
    "fleet": (lambda _: size_fleet(STREET), "It costs 2 vehicles", None),
    "bench": (benched, "absent, highs:", None),
    "sweep": (swept, "capacity must be", "Distance by wait limit"),
    "mixed": (
        lambda _: [solve(STREET), simulate(STREET), size_fleet(STREET)],
        "Side by side",
        "Distance against delay",
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("kind", mostly_slow(PAGES, ["plan"]))
def test_every_kind_of_page_from_its_folder(page_of, kind, tmp_path):
    make, words, figure = PAGES[kind]
    results = np.atleast_1d(make(tmp_path))
    for number, result in enumerate(results):
        result.write(tmp_path / f"result-{number}")
    with page_of([tmp_path / f"result-{number}" for number in range(len(results))]) as page:
        assert words in page.inner_text("main")
        assert figure is None or page.get_by_label(figure, exact=True).count()


@pytest.mark.usefixtures("charts_only_when_slow")
def test_the_command_keeps_what_is_there_and_names_what_is_wrong(cli, run, city, tmp_path):
    folder, page = tmp_path / "run", tmp_path / "pages" / "run.html"
    run.write(folder)
    write_instance(city, tmp_path / "city")
    assert json.loads(cli("report", folder, "--out", page, "--json")[1])["bytes"] == page.stat().st_size
    (folder / "legs.csv").write_text((folder / "legs.csv").read_text().replace("\n0,", "\nghost,"))
    code, _, errors = cli("report", folder / "summary.json", "--out", page, "--force")
    assert (code, 'names the vehicle "ghost"' in errors) == (0, True)
    assert "names the vehicle &quot;ghost&quot;" in (before := page.read_text(encoding="utf-8"))
    (folder / "summary.json").write_text('{"format": 1}')
    for arguments, message in [
        ([folder, "--out", page], "--force"),
        ([folder, "--out", folder / "stops.csv", "--force"], "must end in .html"),
        ([tmp_path / "absent", "--out", page, "--force"], "no such folder"),
        ([tmp_path / "city", "--out", page, "--force"], "is an instance"),
        ([tmp_path, "--out", page, "--force"], "is not a result"),
        ([folder, "--out", page, "--force"], "'kind' is missing"),
    ]:
        code, _, errors = cli("report", *arguments)
        assert (code, message in errors, page.read_text(encoding="utf-8")) == (2, True, before)
