"""The options that several commands share.

A group of options is a function whose parameters are the options and whose value is what the library takes.
A command takes that value as `Annotated[Keywords, group]`, and `with_groups` spreads the options into its signature.
A dataclass whose fields are options, as `Output` is, is a group too.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from functools import wraps
from inspect import Parameter, Signature, isfunction, signature
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Option

import fleetform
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


def option(about: str, *names: str, default: object = None, metavar: str | None = None) -> Any:
    """Declare an option, as its parameter's default. Without `names`, it is called as the parameter is."""
    return Option(default, *names, help=about, metavar=metavar)


def with_groups(command: Command, reads_files: bool) -> Command:
    """Replace each parameter that names a group by the group's options.

    The options for reading have no parameter: they hold for every file read while the command runs.
    """
    own = signature(command).parameters
    groups: Keywords = {name: note for name in own for note in get_args(own[name].annotation) if isfunction(note)}
    groups |= {name: own[name].annotation for name in own if is_dataclass(own[name].annotation)}
    if reads_files:
        groups["reading"] = reading_group
    members = {name: signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**given: Any) -> None:
        values = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in members.items()}
        with reading(**values.pop("reading", {})):
            command(**given, **values)

    parameters = [
        member.replace(kind=Parameter.KEYWORD_ONLY)
        for name in [*own, *(members.keys() - own.keys())]
        for member in (members[name].values() if name in members else [own[name]])
    ]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def reading_group(
    skip_bad_rows: bool | None = option("Leave out faulty rows, and list them.", "--skip-bad-rows"),
    encoding: str | None = option("Of text without a byte-order mark (utf-8)."),
    day_first: bool | None = option("How to read 01/02/2024.", "--day-first/--month-first"),
    time_unit: str | None = option("Of a TNTP network, or else of times and durations: s, min, h, ms, hhmm or serial."),
    length_unit: str | None = option("Of TNTP, GMNS or a matrix: m, km, ft or mi."),
    time_zone: str | None = option("Of date-times without one, such as Europe/Prague."),
) -> Keywords:
    return only_given(locals())


def solver_group(
    solver: str | None = option(_SOLVERS),
    gap: float | None = option("Stop once (cost - bound) / cost is this small (0.0002)."),
    time_limit: float | None = option("Wall seconds. Default: none; a batch's length; 45 for stations; 300 for bench."),
    threads: int | None = option("Use at most this many threads."),
    solver_option: list[str] | None = option("The solver's own option. Repeatable.", metavar="KEY=VALUE"),
) -> Keywords:
    options = dict(map(_solver_option, solver_option or []))
    given = {"solver": solver, "gap": gap, "time_limit": time_limit, "threads": threads}
    return only_given(given | {"solver_options": options or None})


def _solver_option(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f'--solver-option "{text}" must have the form KEY=VALUE.')
    for number in (int, float):
        with suppress(ValueError):
            return key, number(value)
    return key, {"true": True, "false": False}.get(value.lower(), value)


def assignment_group(
    objective: str | None = option(
        "time (default), distance, delay, cost or vehicles; for simulated insertion also work."
    ),
    reject_penalty: float | None = option("Price a rejection, instead of serving as many as possible."),
    preset: str | None = option("limited or pnas: vga with a paper's cut-offs and gap."),
    plain: Plain = False,
    time_per_vehicle: float | None = option("Cut-off: seconds of group search per vehicle."),
    vehicles_per_request: int | None = option("Cut-off: offer a request to this many vehicles."),
    insertion_above: int | None = option("Cut-off: route larger groups by insertion."),
    max_groups: int | None = option("The most groups to hold (20 million); past it, price routes."),
) -> Keywords:
    limits = only_given(locals())
    given = {name: limits.pop(name) for name in ("objective", "reject_penalty", "preset", "plain") if name in limits}
    from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs

    return given | ({"cutoffs": Cutoffs(**limits)} if limits else {})


def simulation_group(
    dispatch: str | None = option("vga, insertion, multipath or private."),
    rebalance: str | None = option("none, stations, requests or forecast."),
    batch: float | None = option("Seconds between dispatches (30); 0 answers each request at once."),
    until: float | None = option("Admit only the requests whose time is below this."),
    tighten: bool | None = option("Never pick a rider up later than first planned.", "--tighten"),
    rebalance_every: float | None = option("Seconds between rebalancings (60 for stations, 180 for forecast)."),
    station_target: float | None = option("Fill a station to this share of its initial stock (0.85)."),
    station_surplus: float | None = option("Take from stations this share above theirs (0.05)."),
    history: list[Path] | None = option("Another day, for --rebalance forecast. Repeatable.", metavar="INSTANCE"),
    lookahead: float | None = option("A booking enters vga's exact assignment so many seconds before its pickup."),
    leave: str | None = option("early (default) or late: when to set out for the next stop."),
) -> Keywords:
    """Only the options given, because the commands differ in their defaults."""
    return only_given(locals())


def multipath_group(
    k: int | None = option("Multipath: paths per request and vehicle (3).", "-k", "--k"),
    tolerance: Tolerance = None,
    max_overlap: MaxOverlap = None,
    theta: float | None = option("Multipath: the weight of congestion, from 0 to 1 (0.8)."),
    weights: str | None = option("Multipath: published (default) or scale-free link weights."),
    convex: bool | None = option("Multipath: make a shared link dearer.", "--convex"),
) -> Keywords:
    given = only_given(locals())
    from fleetform.solving import Multipath

    return {"multipath": Multipath(**given)} if given else {}


def traffic_group(
    traffic: bool = option("Let vehicles queue on the links.", "--traffic", default=False),
    plan_on: str | None = option("Traffic: plan on predicted (default) or free-flow times."),
    refresh: float | None = option("Traffic: seconds between predictions (100)."),
    horizon: float | None = option("Traffic: seconds that a prediction covers (300)."),
    default_capacity: float | None = option("Traffic: vehicles an hour where edges have none (1800)."),
    background: Path | None = option("Traffic: a CSV of origin, destination, flow[, start, end]."),
) -> Keywords:
    given = only_given(locals())
    from fleetform.simulate import Traffic

    if not given.pop("traffic") and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} has no effect without --traffic.")
    return {"traffic": Traffic(**given)} if traffic else {}


def only_given(options: Keywords) -> Keywords:
    return {name: value for name, value in options.items() if value is not None}


def load_instance(path: Path, overrides: Keywords, stations: Path | None = None) -> "fleetform.Instance":
    from fleetform.instances.columns import STATION_COLUMNS
    from fleetform.reading.table_files import read_table

    instance = fleetform.read_instance(path).override(**overrides)
    return instance.replace(stations=read_table(stations, STATION_COLUMNS)) if stations else instance


def override_group(
    max_wait: float | None = option("Override: the longest wait, in seconds; inf for none."),
    max_delay: float | None = option("Override: the longest delay, in seconds; inf for none."),
    detour_factor: float | None = option("Override: the factor on the direct time."),
    max_ride: float | None = option("Override: the longest ride, in seconds; inf for none."),
    max_early: float | None = option("Override: the most seconds before an arrive_by."),
    stop_time: float | None = option("Override: the length of a stop, in seconds."),
    capacity: int | None = option("Override: the seats of every vehicle."),
    vehicles: int | None = option("Override: keep the first so many vehicles, or repeat them."),
    fixed_cost: float | None = option("Override: the money for each vehicle that is used."),
    cost_per_km: float | None = option("Override: the money for each km driven."),
    cost_per_hour: float | None = option("Override: the money for each hour of driving and stops."),
) -> Keywords:
    return dict(locals())
