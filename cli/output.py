"""What commands print and write. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from fleetform.instances import Result

# A run that ends sooner than this needs no progress lines.
_QUIET_SECONDS = 3.0


@contextmanager
def show_log() -> Iterator[None]:
    started, logger, handler = (time.perf_counter(), logging.getLogger("fleetform"), logging.StreamHandler(sys.stderr))

    def wanted(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            record.msg = f"Warning: {record.msg}"
            return True
        return record.name == "fleetform.compile" or time.perf_counter() - started > _QUIET_SECONDS

    handler.addFilter(wanted)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def show_progress(*topics: str) -> None:
    for topic in ("compile", *topics):
        logging.getLogger(f"fleetform.{topic}").setLevel(logging.INFO)


@dataclass(frozen=True)
class Output:
    folder: Path | None
    force: bool
    as_json: bool

    def deliver(self, kind: str, compute: Callable[[], Result], text: Callable[[Result], str] = repr) -> Result:
        """Make sure of the folder; then compute, write and print. A result that explains a failure exits with 1."""
        from fleetform.instances.result import require_result_folder

        if self.folder:
            require_result_folder(self.folder, kind, self.force)
        result = compute()
        try:
            if self.folder:
                result.write(self.folder, force=self.force)
        finally:
            typer.echo(result.to_json().rstrip() if self.as_json else text(result))
        if "message" in result.summary or result.summary.get("status") in ("infeasible", "unknown"):
            raise typer.Exit(1)
        return result


def table_text(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = False) -> str:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table, console = Table(box=None, pad_edge=False), Console(width=200)
    for position, title in enumerate(header):
        table.add_column(title, justify="right" if numeric and position else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())
