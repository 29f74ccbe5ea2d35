"""A TOML file of settings, whose faults are named by line."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fleetform.errors import InputError
from fleetform.reading.text import read_text
from fleetform.writing import format_fault


class SettingsFile:
    """`content` is what it says, in one of the given format versions."""

    def __init__(self, path: Path, versions: Sequence[int]) -> None:
        self.path, self.text = path, re.sub(r"\r\n?", "\n", read_text(path, always_utf8=True))
        try:
            self.content: dict[str, Any] = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            cause, _, position = str(error).partition(" (at ")
            line = re.match(r"line \d+", position)
            raise InputError(f"{path}, {line[0] if line else 'last line'}: not valid TOML. {cause}.") from None
        if not self.content:
            raise self.fault("format", f'the file is empty. It needs at least the line "format = {versions[-1]}".')
        if unreadable := format_fault(self.content, *versions):
            raise self.fault("format", unreadable)

    def fault(self, key: str, cause: str, section: str = "") -> InputError:
        """Make an error that names the first line that sets the key, from the section's heading on."""
        heading = re.search(rf"^[ \t]*\[.*{re.escape(section)}", self.text, re.MULTILINE) if section else None
        start = heading.start() if heading else 0
        setter = re.compile(rf"""^(?:[^#\n]*[\[{{,.])?[ \t"']*{re.escape(key)}["']?[ \t]*[=\].]""", re.MULTILINE)
        match = setter.search(self.text, start)
        line = self.text.count("\n", 0, match.start() if match else start) + 1
        return InputError(f"{self.path}, line {line}: {cause}")
