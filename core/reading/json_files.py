"""JSON, with its faults named by file and line."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fleetform.errors import InputError
from fleetform.reading.text import read_text


def read_json(path: Path, *, always_utf8: bool = True, as_object: Callable[[Any], Any] | None = None) -> Any:
    """Read a JSON file. `as_object` makes an object of its pairs of keys and values, and may refuse them."""
    try:
        return json.loads(read_text(path, always_utf8=always_utf8), object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply, or has too long a number.") from None
