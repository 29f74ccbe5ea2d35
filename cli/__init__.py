"""The command line. Commands import the library when they run, so that `--help` answers at once."""

from fleetform.cli.app import main

__all__ = ["main"]
