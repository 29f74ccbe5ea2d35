"""Joins the many short steps of mapped roads into links from junction to junction, and keeps their bends."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.components import neighbour_counts
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.travel.matrix import LINK
from fleetform.network.travel.paths import Links


class Steps(NamedTuple):
    """The steps of mapped roads. Each leads from one point to the next, in a direction that may be driven."""

    source: Ints
    target: Ints
    metres: Floats
    seconds: Floats
    kind: Ints  # a link is of one kind from end to end. Of steps between the same points, the highest kind is kept


class Joined(NamedTuple):
    junctions: Ints  # the points that are junctions or ends
    links: Records  # between those, by their positions
    shapes: Shapes
    kind: Ints  # per link
    is_bend: Bools  # per point
    pairs: Ints  # per step, in ascending order: source * points + target
    link_of: Ints  # per step; -1 on a ring without a junction

    def links_through(self, points: Bools) -> Ints:
        """The links that have a bend at one of these points."""
        links = self.link_of[(points & self.is_bend)[self.pairs % len(points)]]
        return np.asarray(links[links >= 0])

    def links_along(self, points: list[int]) -> Links | None:
        """The links that lead through these points, one after another; None if that cannot be driven."""
        if any(
            self.is_bend[point] and before == after
            for before, point, after in zip(points, points[1:], points[2:], strict=False)
        ):
            return None
        links: list[int] = []
        for source, target in pairwise(points):
            pair = source * len(self.is_bend) + target
            step = min(int(self.pairs.searchsorted(pair)), len(self.pairs) - 1)
            if self.pairs[step] != pair:
                return None
            if not links or not self.is_bend[source]:
                links.append(int(self.link_of[step]))
        return tuple(links)


def between_junctions(steps: Steps, places: Floats, is_kept: Bools) -> Joined:
    """Join the steps into links. `is_kept` marks the points that stay nodes, even if a driver has no choice there."""
    steps = _best_of_each_pair(steps, len(places))
    is_bend = _bends(steps, len(places)) & ~is_kept
    chain, heads = _chains(steps, is_bend)
    lasts = np.append(heads[1:], len(chain))[: len(heads)] - 1
    ends = np.concatenate([steps.source[chain[heads]], steps.target[chain[lasts]]])
    junctions, position = np.unique(ends, return_inverse=True)
    links = np.zeros(len(heads), dtype=LINK)
    links["source"], links["target"] = position.reshape(2, -1)
    if len(heads):
        links["length"] = np.add.reduceat(steps.metres[chain], heads).round(3)
        links["time"] = np.add.reduceat(steps.seconds[chain], heads).round(3)
    passed = np.delete(steps.target[chain], lasts)
    shapes = Shapes(np.append(heads, len(chain)) - np.arange(len(heads) + 1), places[passed])
    link_of = np.full(len(steps.source), -1)
    link_of[chain] = np.repeat(np.arange(len(heads)), lasts - heads + 1)
    pairs = steps.source.astype(np.int64) * len(places) + steps.target
    return Joined(junctions, links, shapes, steps.kind[chain[heads]], is_bend, pairs, link_of)


def _best_of_each_pair(steps: Steps, points: int) -> Steps:
    """Keep one step for each pair of points, since roads may be mapped on top of each other; sorted by source."""
    pair = steps.source.astype(np.int64) * points + steps.target
    order = np.lexsort((steps.seconds, -steps.kind, pair))
    kept = order[np.diff(pair[order], prepend=-1) != 0]
    return Steps._make(column[kept] for column in steps)


def _bends(steps: Steps, points: int) -> Bools:
    """The points at which a driver has no choice: one kind of road passes, one-way or two-way on both sides."""
    arriving = np.bincount(steps.target, minlength=points)
    leaving = np.bincount(steps.source, minlength=points)
    neighbours = neighbour_counts(steps.source, steps.target, points)
    is_bend = np.asarray((neighbours == 2) & (arriving == leaving))
    onward = _onward(steps, is_bend)
    is_bend[steps.target[(onward >= 0) & (steps.kind[onward] != steps.kind)]] = False
    return is_bend


def _onward(steps: Steps, is_bend: Bools) -> Ints:
    """Per step: the next one if it ends at a bend, or else -1."""
    # From a bend there is one way on that does not turn back. It is the first or the second step from there.
    onward = np.minimum(np.searchsorted(steps.source, steps.target), len(steps.source) - 1)
    onward += steps.target[onward] == steps.source
    onward[~is_bend[steps.target]] = -1
    return onward


def _chains(steps: Steps, is_bend: Bools) -> tuple[Ints, Ints]:
    """The steps in the order driven, link after link, and where in that order each link begins."""
    onward = _onward(steps, is_bend)
    # All links are walked at once, a step in each round.
    step = np.flatnonzero(~is_bend[steps.source])
    link = np.arange(len(step))
    rounds = [(link, step)]
    while len(step):
        goes_on = onward[step] >= 0
        link, step = link[goes_on], onward[step[goes_on]]
        rounds.append((link, step))
    links, walked = map(np.concatenate, zip(*rounds, strict=True))
    order = np.argsort(links, kind="stable")
    return walked[order], np.searchsorted(links[order], rounds[0][0])
