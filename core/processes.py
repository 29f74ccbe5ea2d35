"""Starts another Python with this one's modules. Unlike `multiprocessing`, it does not run the user's script again."""

import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any


def start_python(function: Callable[..., object], *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process that calls a module's function with these texts. The options are Popen's. Raises OSError."""
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("There is no Python to start.")
    paths = [os.path.abspath(path) for path in sys.path]
    code = (
        f"import sys; sys.path[:] = {paths!a}; import gc; gc.set_threshold(100_000); "
        f"from {function.__module__} import {function.__name__} as call; call(*sys.argv[1:])"
    )
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    return subprocess.Popen([sys.executable, "-c", code, *arguments], **options)
