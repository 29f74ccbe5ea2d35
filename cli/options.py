"""The options that several commands share.

A group of options is a function whose parameters are the options and whose value is what the library takes.
`with_groups` spreads them into a command's signature, so each is declared once.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fleetform
from fleetform.cli.output import Output
from fleetform.errors import InputError
from fleetform.reading.options import reading

Keywords = dict[str, Any]
Command = Callable[..., None]

_SOLVERS = "highs (default), scip, cbc, glpk, gurobi, or another of Pyomo's."

InstancePath = Annotated[Path, Argument(metavar="INSTANCE", help="The instance's folder, or a benchmark file.")]
AsJson = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
ReportPage = Annotated[Path | None, Option(help="Also write a report of the result to this .html file.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier output. An input is never replaced.")]
Solver = Annotated[str, Option(help=_SOLVERS)]
Seed = Annotated[int, Option(help="The seed of the random numbers.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Have this Dask scheduler's workers do the runs.")]
Stations = Annotated[Path | None, Option(help="A stations.csv to use instead of the instance's.")]
NetworkPath = Annotated[Path, Argument(metavar="NETWORK", help="A network of any format, or an instance.")]
LargestComponent = Annotated[
    bool, Option("--largest-component", help="Keep only the network's largest strongly connected part.")
]
Tolerance = Annotated[float | None, Option(help="Leave out paths more than so many seconds slower than the fastest.")]
MaxOverlap = Annotated[float | None, Option(help="Two paths share at most this part of their time, from 0 to 1.")]
Plain = Annotated[bool, Option("--plain", help="Give the solver the whole model, with no help from our LP.")]
WriteModel = Annotated[Path | None, Option(help="Write the model to this .lp or .mps file.")]


def with_groups(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by the options of its group.

    The group `reading` has no parameter: its options hold for every file read while the command runs.
    """
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            values = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in members.items()}
            with reading(**values.pop("reading", {})):
                command(**given, **values)

        own = inspect.signature(command).parameters
        parameters = [
            member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name in [*own, *(members.keys() - own.keys())]
            for member in (members[name].values() if name in members else [own[name]])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def reading_group(
    skip_bad_rows: Annotated[
        bool | None, Option("--skip-bad-rows", help="Leave out faulty rows, and list them.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Of text without a byte-order mark (utf-8).")] = None,
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")] = None,
    time_unit: Annotated[
        str | None, Option(help="Of a TNTP network, or else of times and durations: s, min, h, ms, hhmm or serial.")
    ] = None,
    length_unit: Annotated[str | None, Option(help="Of TNTP, GMNS or a matrix: m, km, ft or mi.")] = None,
    time_zone: Annotated[str | None, Option(help="Of date-times without one, such as Europe/Prague.")] = None,
) -> Keywords:
    return _given(locals())


def solver_group(
    solver: Annotated[str | None, Option(help=_SOLVERS)] = None,
    gap: Annotated[float | None, Option(help="Stop once (cost - bound) / cost is this small (0.0002).")] = None,
    time_limit: Annotated[
        float | None, Option(help="Wall seconds. Default: none; a batch's length; 45 for stations; 300 for bench.")
    ] = None,
    threads: Annotated[int | None, Option(help="Use at most this many threads.")] = None,
    solver_option: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="The solver's own option. Repeatable.")
    ] = None,
) -> Keywords:
    options = dict(map(_solver_option, solver_option or []))
    given = {"solver": solver, "gap": gap, "time_limit": time_limit, "threads": threads}
    return _given(given | {"solver_options": options or None})


def _solver_option(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f'--solver-option "{text}" must have the form KEY=VALUE.')
    for number in (int, float):
        with suppress(ValueError):
            return key, number(value)
    return key, {"true": True, "false": False}.get(value.lower(), value)


def assignment_group(
    objective: Annotated[
        str | None, Option(help="time (default), distance, delay, cost or vehicles; for simulated insertion also work.")
    ] = None,
    reject_penalty: Annotated[
        float | None, Option(help="Price a rejection, instead of serving as many as possible.")
    ] = None,
    preset: Annotated[str | None, Option(help="limited or pnas: vga with a paper's cut-offs and gap.")] = None,
    plain: Plain = False,
    time_per_vehicle: Annotated[float | None, Option(help="Cut-off: seconds of group search per vehicle.")] = None,
    vehicles_per_request: Annotated[int | None, Option(help="Cut-off: offer a request to this many vehicles.")] = None,
    insertion_above: Annotated[int | None, Option(help="Cut-off: route larger groups by insertion.")] = None,
    max_groups: Annotated[
        int | None, Option(help="The most groups to hold (20 million); past it, price routes.")
    ] = None,
) -> Keywords:
    limits = _given(locals())
    given = {name: limits.pop(name) for name in ("objective", "reject_penalty", "preset", "plain") if name in limits}
    from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs

    return given | ({"cutoffs": Cutoffs(**limits)} if limits else {})


def simulation_group(
    dispatch: Annotated[str | None, Option(help="vga, insertion, multipath or private.")] = None,
    rebalance: Annotated[str | None, Option(help="none, stations, requests or forecast.")] = None,
    batch: Annotated[
        float | None, Option(help="Seconds between dispatches (30); 0 answers each request at once.")
    ] = None,
    until: Annotated[float | None, Option(help="Admit only the requests whose time is below this.")] = None,
    tighten: Annotated[bool | None, Option("--tighten", help="Never pick a rider up later than first planned.")] = None,
    rebalance_every: Annotated[
        float | None, Option(help="Seconds between rebalancings (60 for stations, 180 for forecast).")
    ] = None,
    station_target: Annotated[
        float | None, Option(help="Fill a station to this share of its initial stock (0.85).")
    ] = None,
    station_surplus: Annotated[float | None, Option(help="Take from stations this share above theirs (0.05).")] = None,
    history: Annotated[
        list[Path] | None, Option(metavar="INSTANCE", help="Another day, for --rebalance forecast. Repeatable.")
    ] = None,
    lookahead: Annotated[
        float | None, Option(help="A booking enters vga's exact assignment so many seconds before its pickup.")
    ] = None,
    leave: Annotated[str | None, Option(help="early (default) or late: when to set out for the next stop.")] = None,
) -> Keywords:
    """Only the options given, because the commands differ in their defaults."""
    return _given(locals())


def multipath_group(
    k: Annotated[int | None, Option("-k", "--k", help="Multipath: paths per request and vehicle (3).")] = None,
    tolerance: Tolerance = None,
    max_overlap: MaxOverlap = None,
    theta: Annotated[float | None, Option(help="Multipath: the weight of congestion, from 0 to 1 (0.8).")] = None,
    weights: Annotated[str | None, Option(help="Multipath: published (default) or scale-free link weights.")] = None,
    convex: Annotated[bool | None, Option("--convex", help="Multipath: make a shared link dearer.")] = None,
) -> Keywords:
    given = _given(locals())
    from fleetform.solving import Multipath

    return {"multipath": Multipath(**given)} if given else {}


def traffic_group(
    traffic: Annotated[bool, Option("--traffic", help="Let vehicles queue on the links.")] = False,
    plan_on: Annotated[str | None, Option(help="Traffic: plan on predicted (default) or free-flow times.")] = None,
    refresh: Annotated[float | None, Option(help="Traffic: seconds between predictions (100).")] = None,
    horizon: Annotated[float | None, Option(help="Traffic: seconds that a prediction covers (300).")] = None,
    default_capacity: Annotated[
        float | None, Option(help="Traffic: vehicles an hour where edges have none (1800).")
    ] = None,
    background: Annotated[
        Path | None, Option(help="Traffic: a CSV of origin, destination, flow[, start, end].")
    ] = None,
) -> Keywords:
    given = _given(locals())
    from fleetform.simulate import Traffic

    if not given.pop("traffic") and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} has no effect without --traffic.")
    return {"traffic": Traffic(**given)} if traffic else {}


def _given(options: Keywords) -> Keywords:
    return {name: value for name, value in options.items() if value is not None}


def load_instance(path: Path, overrides: Keywords, stations: Path | None = None) -> "fleetform.Instance":
    from fleetform.instances.columns import STATION_COLUMNS
    from fleetform.reading.table_files import read_table

    instance = fleetform.read_instance(path).override(**overrides)
    return instance.replace(stations=read_table(stations, STATION_COLUMNS)) if stations else instance


def override_group(
    max_wait: Annotated[float | None, Option(help="Override: the longest wait, in seconds; inf for none.")] = None,
    max_delay: Annotated[float | None, Option(help="Override: the longest delay, in seconds; inf for none.")] = None,
    detour_factor: Annotated[float | None, Option(help="Override: the factor on the direct time.")] = None,
    max_ride: Annotated[float | None, Option(help="Override: the longest ride, in seconds; inf for none.")] = None,
    max_early: Annotated[float | None, Option(help="Override: the most seconds before an arrive_by.")] = None,
    stop_time: Annotated[float | None, Option(help="Override: the length of a stop, in seconds.")] = None,
    capacity: Annotated[int | None, Option(help="Override: the seats of every vehicle.")] = None,
    vehicles: Annotated[int | None, Option(help="Override: keep the first so many vehicles, or repeat them.")] = None,
    fixed_cost: Annotated[float | None, Option(help="Override: the money for each vehicle that is used.")] = None,
    cost_per_km: Annotated[float | None, Option(help="Override: the money for each km driven.")] = None,
    cost_per_hour: Annotated[
        float | None, Option(help="Override: the money for each hour of driving and stops.")
    ] = None,
) -> Keywords:
    return dict(locals())


def output_group(
    out: Annotated[Path | None, Option(help="Write the result to this folder.")] = None,
    force: Force = False,
    as_json: AsJson = False,
    details: Annotated[bool, Option("--details", help="Print all figures, and not only the main ones.")] = False,
) -> Output:
    return Output(out, force, as_json, details)
