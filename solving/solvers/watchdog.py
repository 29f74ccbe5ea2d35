"""Ends a child process, with all that it has started, if this process is killed.

A thread in the child cannot do that, since SCIP holds Python's lock while it solves. So a shell waits on a pipe from
this process, which the system closes however the process ends.
"""

import os
import subprocess
from contextlib import suppress

_SCRIPT = 'read -r nothing; kill -s KILL "$1"; kill -s KILL -- "-$1"; [ -z "$2" ] || rm -rf -- "$2"'


class Watchdog:
    """For a child that calls `form_group`. Its `scratch` folder is removed too. Windows has no groups, and no shell."""

    def __init__(self, child: int, scratch: str = "") -> None:
        self._shell: subprocess.Popen[bytes] | None = None
        if os.name != "posix":
            return
        # In a group of its own, it survives a signal to ours. An image without a shell must do without it.
        with suppress(FileNotFoundError):
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "fleetform-watchdog", str(child), scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def dismiss(self) -> None:
        """End the shell. Do so once the child is killed, but before it is waited for and its number is free again."""
        if self._shell:
            with self._shell:
                self._shell.kill()


def form_group() -> None:
    """Give this child a process group, which Ctrl-C does not reach, and which can be killed as a whole."""
    if os.name == "posix":
        os.setpgid(0, 0)


def signal_group(leader: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)
