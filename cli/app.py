"""Gathers the commands, and turns errors into messages and exit codes."""

import atexit
import gc
import io
import sys
from functools import wraps
from typing import Annotated, Any

import typer

from fleetform import __version__
from fleetform.cli import convert, information, planning, report, routing, sweeps
from fleetform.cli.light_pyomo import let_pyomo_see_scipy
from fleetform.cli.options import Command, with_groups
from fleetform.cli.output import informing
from fleetform.errors import FleetformError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
# These never import Pyomo, and would only be slowed by getting it ready.
_WITHOUT_PYOMO = (routing.check, routing.paths, convert.convert, information.generate)
# All other commands take the options for reading files.
_WITHOUT_READING: set[Command] = {information.demo, report.report, report.manifest, sweeps.bench}
_WITHOUT_READING |= {information.generate, information.solvers, information.compile}


def _prepared(command: Command) -> Command:
    spread = with_groups(command, reads_files=command not in _WITHOUT_READING)

    @wraps(spread)
    def run(**options: Any) -> None:
        # This comes first, since some groups of options import Pyomo.
        if command not in _WITHOUT_PYOMO:
            let_pyomo_see_scipy()
        spread(**options)

    return run


for command in (
    information.demo,
    routing.solve,
    routing.simulate,
    routing.check,
    report.report,
    report.manifest,
    sweeps.study,
    sweeps.sweep,
    sweeps.bench,
    routing.paths,
    planning.stations,
    planning.rebalance,
    planning.size_fleet,
    convert.convert,
    information.generate,
    information.solvers,
    information.compile,
):
    # Without it, the list of commands cuts their first sentences short.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(_prepared(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fleetform {__version__}")
        raise typer.Exit


@app.callback()
def _fleetform(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Provably optimal ride pooling. Start with `fleetform demo`.

    Exit codes: 0 a result; 1 no solution, gridlock, or a failed check or solver; 2 bad input or usage; 130 interrupted.
    """


def main(arguments: list[str] | None = None) -> None:
    # At Python's own threshold, looking for garbage among the libraries being imported takes most of a second.
    gc.set_threshold(100_000)
    # And on the way out, taking them apart again takes half a second.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Users' ids may not fit the terminal's encoding.
    try:
        with informing():
            app(arguments, prog_name="fleetform")
    except FleetformError as error:
        typer.echo(str(error), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        typer.echo("The machine ran out of memory. Try fewer requests, or a lower --max-groups.", err=True)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
