"""What commands print and write. Results go to standard output; progress and warnings to standard error."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from fleetform.cli.options import AsJson, Force, option
from fleetform.clock import interrupted, interruptible
from fleetform.file_guard import guarding_files
from fleetform.progress import hidden, step, tracking

if TYPE_CHECKING:
    from fleetform.instances import Instance
    from fleetform.solutions.result import Result

_INTERRUPTIBLE = ("solve", "cover", "simulation", "stations")


def say(text: object, *, err: bool = False, nl: bool = True) -> None:
    """Print, with any live progress out of the way. The options are those of `typer.echo`."""
    with hidden():
        typer.echo(text, err=err, nl=nl)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}", err=True)


@contextmanager
def informing() -> Iterator[None]:
    """For a whole command: its warnings and its progress are shown, and it is told if an output is an input."""
    logger = logging.getLogger("fleetform")
    handler = _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        with tracking("", progress=True), guarding_files():
            yield
    finally:
        logger.removeHandler(handler)


def files_unused_by(instance: "Instance") -> list[str]:
    """Those that a result may have, and that no result of this instance has."""
    from fleetform.instances.benchmarks import ctu

    is_used = {
        "breaks.csv": len(instance.internal.breaks) > 0,
        "junctions.csv": bool(instance.network.internal.coordinates),
        "solution.json": instance.internal.provenance.format == ctu.FORMAT,
    }
    return [name for name, used in is_used.items() if not used]


@dataclass
class Output:
    """`resumes`: the run goes on from one that was cut short, and may replace what that one wrote."""

    folder: Path | None = option("Write the result to this folder.", "--out")
    force: Force = False
    as_json: AsJson = False
    details: bool = option("Print all figures, and not only the main ones.", "--details", default=False)
    resumes: bool = field(default=False, init=False)

    def holds_interrupted_run(self) -> bool:
        from fleetform.solutions.result import earlier_summary

        return self.folder is not None and earlier_summary(self.folder).get("stopped_by") == "interrupted"

    def deliver(
        self,
        kind: str,
        compute: Callable[[], "Result"],
        text: Callable[["Result"], str] = repr,
        finished: Callable[[], object] = object,
        page: Path | None = None,
        model: Path | None = None,
        unused: Collection[str] = (),
    ) -> "Result":
        """Make sure of each output; then compute, write and print. A result that explains a failure exits with 1.

        Where part of a result is of use, Ctrl-C ends the computing early, and the exit with 130 comes afterwards.
        Otherwise `finished` is called once the result is safe. `compute` writes the `model`. The result will have none
        of the `unused` files of its kind, so the user's own of these names are not in its way.
        """
        from fleetform.solutions.result import FILES, claim_result_folder, earlier_summary

        if self.folder:
            names = [name for name in FILES[kind] if name not in unused]
            goes_on = self.resumes and earlier_summary(self.folder).get("kind", kind) == kind
            claim_result_folder(self.folder, names, self.force or goes_on)
        replaces_page = page is not None and self._claim_page(page)
        if model:
            from fleetform.solving.solvers.model_files import claim_model_file

            claim_model_file(model, self.force)
        with interruptible() if kind in _INTERRUPTIBLE else nullcontext():
            result = compute()
            if (stopped := interrupted()) and kind != "simulation" and result.status != "optimal":
                result = replace(result, summary={**result.summary, "stopped_by": "interrupted"})
            try:
                if self.folder:
                    step("Writing the result")
                    result.write(self.folder, force=self.force or self.resumes)
            finally:
                say(result.to_json().rstrip() if self.as_json else result.details() if self.details else text(result))
        if page:
            from fleetform.report.page import write_report

            write_report(result, page, force=replaces_page)
            say(f"\nWrote {page}. Open it in a browser.", err=self.as_json)
        if stopped:
            raise typer.Exit(130)
        finished()
        if "message" in result.summary or result.status in ("infeasible", "unknown"):
            raise typer.Exit(1)
        return result

    def _claim_page(self, page: Path) -> bool:
        """Returns whether a page that is there may be replaced."""
        from fleetform.report.page import claim_page, is_report_of
        from fleetform.solutions.result import Result, earlier_summary

        force = self.force
        if not force and self.resumes and self.folder and self.holds_interrupted_run():
            force = is_report_of(page, Result(earlier_summary(self.folder)))
        claim_page(page, force)
        return force
