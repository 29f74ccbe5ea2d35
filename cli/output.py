"""What commands print and write. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from fleetform.clock import interrupted, interruptible
from fleetform.progress import hidden, step, tracking

if TYPE_CHECKING:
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
    """For a whole command: its warnings and its progress are shown."""
    logger = logging.getLogger("fleetform")
    handler = _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        with tracking("", progress=True):
            yield
    finally:
        logger.removeHandler(handler)


@dataclass(frozen=True)
class Output:
    folder: Path | None
    force: bool
    as_json: bool
    details: bool

    def holds_interrupted_run(self) -> bool:
        from fleetform.solutions.result import SUMMARY_FILE, read_summary

        path = self.folder and self.folder / SUMMARY_FILE
        return bool(path and path.exists() and read_summary(path).get("stopped_by") == "interrupted")

    def deliver(
        self,
        kind: str,
        compute: Callable[[], Result],
        text: Callable[[Result], str] = repr,
        finished: Callable[[], object] = object,
        page: Path | None = None,
    ) -> Result:
        """Make sure of the folder; then compute, write and print. A result that explains a failure exits with 1.

        Where part of a result is of use, Ctrl-C ends the computing early, and the exit with 130 comes afterwards.
        Otherwise `finished` is called once the result is safe.
        """
        from fleetform.solutions.result import require_result_folder

        if self.folder:
            require_result_folder(self.folder, kind, self.force)
        if page:
            from fleetform.report.page import require_page, write_report

            require_page(page, self.force)
        with interruptible() if kind in _INTERRUPTIBLE else nullcontext():
            result = compute()
            if (stopped := interrupted()) and kind != "simulation" and result.status != "optimal":
                result = replace(result, summary={**result.summary, "stopped_by": "interrupted"})
            try:
                if self.folder:
                    step("Writing the result")
                    result.write(self.folder, force=self.force)
            finally:
                say(result.to_json().rstrip() if self.as_json else result.details() if self.details else text(result))
        if page:
            write_report(result, page, force=self.force)
            say(f"\nWrote {page}. Open it in a browser.", err=self.as_json)
        if stopped:
            raise typer.Exit(130)
        finished()
        if "message" in result.summary or result.status in ("infeasible", "unknown"):
            raise typer.Exit(1)
        return result
