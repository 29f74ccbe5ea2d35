"""Reads XML a piece at a time. Entities are refused, and nothing that a file refers to is ever fetched."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from fleetform.errors import InputError
from fleetform.reading.text import MOST_HELD_BYTES, first_text, open_bytes, refusing

_CHUNK_BYTES = 1 << 16
_MOST_DEPTH = 100


class Element(NamedTuple):
    """`parents` are the tags around it, the outermost first. Tags have no namespace."""

    tag: str
    attributes: dict[str, str]
    pieces: list[str]  # of its text
    line: int
    parents: tuple["Element", ...]

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()


def root_tag(path: Path) -> str | None:
    """Return the tag of the root element, or None if the file is not XML."""
    if not re.match(r"\W{0,3}\s*<([?!a-z]|OpenDRIVE)", first_text(path)):
        return None
    for element in elements(path):
        return (element.parents or (element,))[0].tag
    return None


def elements(path: Path, most_bytes: int = 100 * MOST_HELD_BYTES) -> Iterator[Element]:
    """Yield each element as it ends."""
    parser, opened, ended = expat.ParserCreate(), list[Element](), list[Element]()

    def refuse(cause: str) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) == _MOST_DEPTH:
            refuse(f"elements are nested over {_MOST_DEPTH} deep.")
        opened.append(Element(tag.rpartition(":")[2], attributes, [], parser.CurrentLineNumber, tuple(opened)))

    def text(data: str) -> None:
        if opened[-1].pieces or not data.isspace():
            opened[-1].pieces.append(data)

    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.EndElementHandler = lambda _: ended.append(opened.pop())
    parser.EntityDeclHandler = lambda *_: refuse("it declares an XML entity, which is never expanded. Remove it.")
    with (
        open_bytes(path, most_bytes) as file,
        refusing(f"{path}, line 1: its encoding is not supported. Save it as UTF-8.", LookupError, ValueError),
    ):
        while True:
            data = file.read(_CHUNK_BYTES)
            try:
                parser.Parse(data, not data)
            except expat.ExpatError as error:
                refuse(f"not valid XML: {expat.ErrorString(error.code)}.")
            yield from ended
            ended.clear()
            if not data:
                return
