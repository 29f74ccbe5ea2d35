"""The commands that need no input: the demonstration, the generators and the list of solvers."""

import json
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import fleetform
from fleetform.cli.options import AsJson, Force, Keywords, Seed, Solver, only_given, option
from fleetform.cli.output import Output, say
from fleetform.errors import require_choice, require_optional
from fleetform.text_grid import Grid

if TYPE_CHECKING:
    from fleetform.solutions.result import Result

_DEMO_PAGE = "fleetform-demo.html"
_DEMO_ROWS = {
    "served": ("Requests served", "{:,}"),
    "cost": ("Seconds driven", "{:,.0f}"),
    "vehicle_km": ("Kilometres driven", "{:,.1f}"),
    "mean_delay": ("Mean delay (s)", "{:,.0f}"),
    "vehicles_used": ("Vehicles used", "{:,}"),
    "wall_seconds": ("Computed in (s)", "{:.2f}"),
    "status": ("Status", "{}"),
}


def demo(
    *,
    seed: Seed = 0,
    solver: Solver = "highs",
    report: Path | None = option(f"The page to write ({_DEMO_PAGE}, here or in --out)."),
    output: Output,
) -> None:
    """Solve a generated city, print insertion beside the proved optimum, and make a report of both.

    Example: fleetform demo --solver scip
    """
    from fleetform.report.page import claim_page, is_report, write_report
    from fleetform.solutions.result import PATH_FILES
    from fleetform.solving.demo import run_demo

    page = report or (output.folder or Path("." if os.access(".", os.W_OK) else tempfile.mkdtemp())) / _DEMO_PAGE
    force = output.force or (not report and is_report(page))
    claim_page(page, force)
    run = cache(lambda: run_demo(seed, solver))
    unused = ("breaks.csv", "solution.json", *PATH_FILES)
    valid = output.deliver("solve", lambda: run().result, _demo_text, unused=unused).summary["valid"]
    write_report(dict(reversed(run().plans.items())), page, title="The optimum beside insertion", force=force)
    say(f"\nOpen the report in a browser: {page.absolute()}", err=output.as_json)
    if not valid:
        raise typer.Exit(1)


def _demo_text(result: "Result") -> str:
    summary = result.summary
    insertion, optimum, city = summary["insertion"], summary["optimum"], summary["instance"]
    rows = [
        (title, form.format(insertion[key]), form.format(optimum[key])) for key, (title, form) in _DEMO_ROWS.items()
    ]
    saving = 1 - (optimum["cost"] / optimum["served"]) / (insertion["cost"] / insertion["served"])
    return (
        f"A generated city: {city['nodes']:,} junctions, {summary['requests']:,} requests, "
        f"{city['vehicles']:,} vehicles.\n\n"
        f"{Grid(['', 'Insertion', 'Optimum'], rows).text()}\n\n"
        f"The optimum, over all {summary['groups']:,} vehicle-group pairs, "
        f"drives {saving:.1%} less per request served.\n"
        f"The independent check {'accepts both plans' if summary['valid'] else 'FAILED'}."
    )


def generate(
    kind: Annotated[str, Argument(metavar="KIND", help="city or grid.")],
    out: Annotated[Path, Option(help="Write the instance to this folder.")],
    nodes: int | None = option("About this many junctions."),
    requests: int | None = option("The number of requests."),
    vehicles: int | None = option("The number of vehicles."),
    capacity: int | None = option("The seats of each vehicle."),
    duration: float | None = option("Requests come within this many seconds."),
    seed: Seed = 0,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a synthetic instance.

    Example: fleetform generate city --requests 2000 --vehicles 400 --duration 3600 --out city
    """
    from fleetform.instances import generate_city, generate_grid
    from fleetform.instances.folder import claim_instance_folder

    require_choice("kind", kind, ("city", "grid"))
    require_optional("nodes", nodes, least=4, whole=True)
    claim_instance_folder(out, force)
    size = {"nodes": nodes} if kind == "city" else {"size": nodes and round(nodes**0.5)}
    given: Keywords = {**size, "requests": requests, "vehicles": vehicles, "capacity": capacity, "duration": duration}
    generator = generate_city if kind == "city" else generate_grid
    instance = generator(seed=seed, **only_given(given))
    fleetform.write_instance(instance, out, force=force)
    tables = {"nodes": instance.network.nodes, "requests": instance.requests, "vehicles": instance.vehicles}
    counts = {name: len(table) for name, table in tables.items()}
    say(json.dumps({"format": 1, **counts, "seed": seed}, indent=2) if as_json else f"Wrote {instance} to {out}")


def solvers(as_json: AsJson = False) -> None:
    """Show which solvers are installed, and how to get the rest.

    Example: fleetform solvers
    """
    from fleetform.solving import list_solvers

    listed = list_solvers().to_dict("records")
    if as_json:
        say(json.dumps({"format": 1, "solvers": listed}, indent=2))
        return
    rows = [
        (row["solver"], row["version"] or "no", "" if row["installed"] else row["how_to_get"], row["note"])
        for row in listed
    ]
    say(Grid(["Solver", "Installed", "To get it", "Note"], rows, 4).text())
    say("\nChoose one with --solver. Any other solver that Pyomo knows works by its Pyomo name.")


def compile(
    large: bool = option("Also for networks of over 8,000 nodes.", "--large/--no-large", default=True),
) -> None:
    """Compile all the search code now, so that no later run has to.

    This is for container images, clusters and read-only installations. It uses all cores.

    Example: fleetform compile
    """
    from fleetform.simulate.compiling import compile_all

    say(f"The compiled code is in {compile_all(large)}")
