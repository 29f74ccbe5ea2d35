"""Shows progress: live in a terminal or a notebook, and as plain lines anywhere else."""

import logging
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from fleetform.clock import interrupted, listening
from fleetform.errors import InputError
from fleetform.progress.state import Progress, Watcher, lines_of

# A run that ends sooner shows nothing.
_QUIET_SECONDS = 3.0
_SECONDS_A_LINE = 4.0
_BAR_WIDTH = 30
_KEPT = {"solve": "the best plan", "stations": "the best choice", "simulate": "the run so far"}


class Display(ABC):
    """A watcher that stays quiet at first, and clears up at the end."""

    def __call__(self, state: Progress) -> None:
        if state.finished:
            self.hide()
        elif state.seconds >= _QUIET_SECONDS:
            self.show(state)

    @abstractmethod
    def show(self, state: Progress) -> None: ...

    def hide(self) -> None:  # noqa: B027 (plain lines are in nobody's way)
        """Make room for other output, until the next `show`."""


def watcher_for(task: str, progress: Watcher | bool | None) -> Watcher | None:
    """Find who is to be told of a task. `progress` is the public functions' argument of that name."""
    if callable(progress):
        return progress
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or a function of one argument, not {progress!r}.")
    if progress is False:
        return None
    # Several live displays would draw over each other.
    if threading.current_thread() is threading.main_thread() and (live := _live_display()):
        return live
    if progress:
        return _Lines(partial(print, file=sys.stderr, flush=True))
    # Our log gets the lines only if the program has asked for that.
    logger = logging.getLogger(f"fleetform.{task}")
    return _Lines(logger.info) if logger.isEnabledFor(logging.INFO) else None


def _live_display() -> Display | None:
    """Make a display that moves, or None where nobody would see it."""
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    if sys.stderr and not sys.stderr.closed and sys.stderr.isatty():
        terminal = _Terminal()
        return terminal if terminal.can_redraw else None
    return None


def _hint(state: Progress) -> str:
    if state.task in _KEPT and listening() and not interrupted():
        return f"Ctrl-C stops, and keeps {_KEPT[state.task]}."
    return ""


class _Lines(Display):
    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._due = 0.0
        self._has_hinted = False

    def show(self, state: Progress) -> None:
        if state.seconds < self._due:
            return
        self._due = state.seconds + _SECONDS_A_LINE
        self._write(str(state))
        if not self._has_hinted and (hint := _hint(state)):
            self._has_hinted = True
            self._write(hint)


class _Terminal(Display):
    def __init__(self) -> None:
        from rich.console import Console

        self._console = Console(file=sys.stderr, highlight=False, markup=False)
        self.can_redraw = not self._console.is_dumb_terminal
        self._live: Any = None

    def show(self, state: Progress) -> None:
        from rich.console import Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        title, *others = lines_of(state)
        head = Table.grid(padding=(0, 2))
        bar = [] if state.share is None else [ProgressBar(1, state.share, width=_BAR_WIDTH)]
        head.add_row(*bar, Text(title, "bold", no_wrap=True))
        lines = [Text(line, no_wrap=True, overflow="ellipsis") for line in others if line]
        if hint := _hint(state):
            lines.append(Text(hint, "dim"))
        if self._live is None:
            self._live = Live(
                console=self._console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
            )
            self._live.start()
            # A run that is killed could not bring the cursor back.
            self._console.show_cursor(True)
        self._live.update(Group(head, *lines), refresh=True)

    def hide(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


class _Notebook(Display):
    """It needs no widgets: it rewrites one output of the cell."""

    def __init__(self) -> None:
        self._output: Any = None

    def show(self, state: Progress) -> None:
        title, *others = map(escape, lines_of(state))
        value = "" if state.share is None else f' value="{state.share:.3f}"'
        page = "<br>".join([f"<progress{value}></progress> <b>{title}</b>", *filter(None, others)])
        self._put({"text/html": page, "text/plain": str(state)})

    def hide(self) -> None:
        if self._output is not None:
            self._put({"text/plain": ""})

    def _put(self, content: dict[str, str]) -> None:
        if self._output is None:
            self._output = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
