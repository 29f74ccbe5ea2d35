"""The bends of roads, for maps and for finding the nearest road. No travel time depends on them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints

_LINESTRING = re.compile(r"\s*(?:MULTI)?LINESTRING\s*(?:Z|M|ZM)?\s*\(+([^()]*)\)+\s*", re.IGNORECASE)


def line_of(text: object) -> Floats | None:
    """The points of a LINESTRING in well-known text, without any heights; None if it is no such thing."""
    match = _LINESTRING.fullmatch(str(text))
    return line_through([point.split() for point in match[1].split(",")]) if match else None


def line_through(written: Sequence[Sequence[str]]) -> Floats | None:
    """A line from each point's coordinates as texts. A shape is only drawn, so a faulty one counts as none."""
    try:
        points = np.array([point[:2] for point in written], dtype=np.float64)
    except ValueError:
        return None
    return points if points.shape[1:] == (2,) and len(points) > 1 and np.isfinite(points).all() else None


class Shapes(NamedTuple):
    """The bends of all links. Link k has the points `bends[first[k]:first[k + 1]]` between its two nodes."""

    first: Ints
    bends: Floats

    @classmethod
    def straight(cls, links: int) -> "Shapes":
        return cls(np.zeros(links + 1, dtype=np.int64), np.empty((0, 2)))

    @classmethod
    def of(cls, bends: Sequence[Floats]) -> "Shapes":
        return cls(np.cumsum([0, *map(len, bends)]), np.concatenate([np.empty((0, 2)), *bends]))

    @classmethod
    def of_lines(cls, lines: Iterable[Floats | None], starts: Floats) -> "Shapes":
        """Take the bends of whole lines; None is straight. A line that ends at its link's start is turned round."""
        bends = []
        for line, start in zip(lines, starts, strict=True):
            if line is None:
                bends.append(np.empty((0, 2)))
            else:
                is_backward = np.abs(line[-1] - start).sum() < np.abs(line[0] - start).sum()
                bends.append(line[-2:0:-1] if is_backward else line[1:-1])
        return cls.of(bends)

    def of_link(self, link: int) -> Floats:
        return self.bends[self.first[link] : self.first[link + 1]]

    def take(self, links: Ints | Bools) -> "Shapes":
        counts = np.diff(self.first)[links]
        first = np.concatenate([[0], np.cumsum(counts)])
        return Shapes(first, self.bends[np.repeat(self.first[:-1][links] - first[:-1], counts) + np.arange(first[-1])])

    def joined(self, other: "Shapes") -> "Shapes":
        first = np.concatenate([self.first, self.first[-1] + other.first[1:]])
        return Shapes(first, np.concatenate([self.bends, other.bends]))

    def lines(self, starts: Floats, ends: Floats) -> tuple[Ints, Floats]:
        """Each link's whole line, laid out as `first` and `bends` are, but with its two ends too."""
        first = self.first + 2 * np.arange(len(self.first))
        points = np.empty((first[-1], 2))
        is_bend = np.ones(len(points), dtype=np.bool_)
        is_bend[first[:-1]] = is_bend[first[1:] - 1] = False
        points[first[:-1]] = starts
        points[first[1:] - 1] = ends
        points[is_bend] = self.bends
        return first, points

    def texts(self, starts: Floats, ends: Floats) -> list[Any]:
        """Each link that bends as well-known text, which any GIS reads; None for the others."""
        texts: list[Any] = [None] * len(starts)
        bent = np.flatnonzero(np.diff(self.first))
        first, points = self.take(bent).lines(starts[bent], ends[bent])
        words = [f"{x!r} {y!r}" for x, y in zip(points[:, 0].tolist(), points[:, 1].tolist(), strict=True)]
        for link, begin, end in zip(bent.tolist(), first[:-1].tolist(), first[1:].tolist(), strict=True):
            texts[link] = f"LINESTRING ({', '.join(words[begin:end])})"
        return texts
