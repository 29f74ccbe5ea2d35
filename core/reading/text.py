"""Reads a file however it was saved: packed or not, and within limits on its size.

Text is UTF-8, or what its byte-order mark or the option `encoding` says.
"""

import bz2
import codecs
import gzip
import io
import json
import re
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from json import JSONDecodeError
from pathlib import Path
from typing import IO, Any

import webencodings

from fleetform.errors import InputError
from fleetform.file_guard import note_input
from fleetform.reading.options import current

# For a file that is held whole, and for one that is only passed through.
MOST_HELD_BYTES, MOST_STREAMED_BYTES = 500_000_000, 200_000_000_000
# Real data shrinks by a factor of 5 to 50. Small files are let off.
MOST_EXPANSION, _HARMLESS_BYTES = 300, 50_000_000
MOST_LINE_LENGTH = 10_000_000
_GZIP, _ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")

# No text has this character. Bytes that cannot be decoded become one, so that the error can name their line.
_NO_TEXT, _AS_NO_TEXT = "\0", "fleetform-no-text"
codecs.register_error(_AS_NO_TEXT, lambda error: (_NO_TEXT, error.end))


@contextmanager
def refusing(message: str | Callable[[Any], str], *errors: type[Exception]) -> Iterator[None]:
    """Turn these errors into an InputError with this message, which may be made of the error. Our own errors pass."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(message(error) if callable(message) else message) from None


def require_size(path: Path, size: int, most: int) -> None:
    """Refuse a file whose content, unpacked, has too large a `size`."""
    if size > most:
        raise InputError(f"{path}: it holds over {most / 1e9:g} GB, the most for such a file. Split or filter it.")
    if size > _HARMLESS_BYTES and size > MOST_EXPANSION * path.stat().st_size > 0:
        raise InputError(
            f"{path}: it unpacks to over {MOST_EXPANSION} times its size. If that is right, unpack it first."
        )


class _Counted(io.RawIOBase):
    def __init__(self, source: Any, path: Path, most: int) -> None:
        self._source, self._path, self._most, self._count = source, path, most, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(len(buffer))
        buffer[: len(data)], self._count = data, self._count + len(data)
        require_size(self._path, self._count, self._most)
        return len(data)


@contextmanager
def open_bytes(path: Path, most: int = MOST_STREAMED_BYTES) -> Iterator[IO[bytes]]:
    """Yield the content, unpacked if it is gzip, bzip2 or zstd."""
    note_input(path)
    damage: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error)
    try:
        with path.open("rb") as file:
            require_size(path, path.stat().st_size, most)
            source: Any = file
            if file.peek(2).startswith(_GZIP):
                source = gzip.GzipFile(fileobj=file)
            elif _BZIP2.match(file.peek(10)):
                source = bz2.BZ2File(file)
            elif file.peek(4).startswith(_ZSTD):
                source = _zstd(path).ZstdFile(file)
                damage += (_zstd(path).ZstdError,)
            yield io.BufferedReader(_Counted(source, path, most), 1 << 16)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except damage as error:
        # For damage, gzip and bzip2 raise an OSError that has no cause from the system.
        cause = getattr(error, "strerror", None) or "it is cut off or damaged; fetch or pack it again"
        raise InputError(f"{path}: cannot be read ({cause}).") from None


def _zstd(path: Path) -> Any:
    with refusing(f"{path}: this Python cannot read zstd. Unpack the file with `zstd -d`.", ImportError):
        return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def ends_with_newline(path: Path) -> bool:
    return "".join(deque(read_lines(path), maxlen=1)).endswith(("\n", "\r"))


def first_text(path: Path) -> str:
    """Read enough of a file to tell its format by."""
    return _decode(first_bytes(path), current().encoding)[0]


def read_text(path: Path, *, always_utf8: bool = False) -> str:
    """Read a whole text file. `always_utf8` is for formats that allow no code page, such as TOML and JSON."""
    with open_bytes(path, MOST_HELD_BYTES) as file:
        text, encoding = _decode(file.read(), None if always_utf8 else current().encoding)
    if _NO_TEXT in text:
        raise _not_text(path, text.count("\n", 0, text.index(_NO_TEXT)) + 1, encoding, always_utf8)
    return text


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a file that may be too large to hold, each ending in a plain newline."""
    _, encoding = _decode(first_bytes(path), current().encoding)
    with open_bytes(path) as file:
        text = io.TextIOWrapper(file, encoding, _AS_NO_TEXT)
        for number, line in enumerate(iter(lambda: text.readline(MOST_LINE_LENGTH), ""), start=1):
            if _NO_TEXT in line:
                raise _not_text(path, number, encoding)
            if len(line) == MOST_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: a line may have {MOST_LINE_LENGTH:,} characters at most.")
            yield line.removeprefix("\ufeff")


def _decode(data: bytes, named: str | None) -> tuple[str, str]:
    """Return the text, and Python's name for its encoding. UTF-16 without a mark is as Windows writes it."""
    codec = codecs.lookup(re.sub(r"(?i)^utf[-_]?(16|32)$", r"utf-\1-le", named or "utf-8"))
    text, encoding = webencodings.decode(data, webencodings.Encoding(codec.name, codec), _AS_NO_TEXT)
    return text, encoding.codec_info.name


def _not_text(path: Path, line: int, encoding: str, always_utf8: bool = False) -> InputError:
    other = (
        "" if always_utf8 else ", or name its --encoding, such as cp1252 (Western Europe) or cp1250 (Central Europe)"
    )
    return InputError(f"{path}, line {line}: this is not text in {encoding.upper()}. Save the file as UTF-8{other}.")


def read_json(path: Path, *, always_utf8: bool = True, as_object: Callable[[Any], Any] | None = None) -> Any:
    """Read a JSON file. `as_object` makes an object of its pairs of keys and values, and may refuse them."""
    with (
        refusing(f"{path}: the JSON is nested too deeply, or has too long a number.", RecursionError, ValueError),
        refusing(lambda error: f"{path}, line {error.lineno}: this is not valid JSON: {error.msg}.", JSONDecodeError),
    ):
        return json.loads(read_text(path, always_utf8=always_utf8), object_pairs_hook=as_object)


def library(path: object, module: str, extra: str) -> Any:
    """Import a module that only some files need, and that comes with this extra."""
    with refusing(f'{path}: it needs {module}. Get it with: pip install "fleetform[{extra}]"', ImportError):
        return import_module(module)
