"""Joins the many short steps of mapped roads into links from junction to junction, and keeps their bends."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.shapes import Shapes
from fleetform.network.trees import LINK


class Steps(NamedTuple):
    """Each leads from one mapped point to the next, in a direction that may be driven."""

    source: Ints
    target: Ints
    metres: Floats
    seconds: Floats


def between_junctions(steps: Steps, places: Floats) -> tuple[Ints, Records, Shapes]:
    """The points that are junctions or ends, the links between those by their positions, and the links' shapes."""
    steps = _fastest_of_each_pair(steps, len(places))
    is_bend = _bends(steps, len(places))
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
    return junctions, links, Shapes(np.append(heads, len(chain)) - np.arange(len(heads) + 1), places[passed])


def _fastest_of_each_pair(steps: Steps, points: int) -> Steps:
    """Roads may be mapped on top of each other. The result is sorted by source."""
    pair = steps.source.astype(np.int64) * points + steps.target
    order = np.lexsort((steps.seconds, pair))
    kept = order[np.diff(pair[order], prepend=-1) != 0]
    return Steps(steps.source[kept], steps.target[kept], steps.metres[kept], steps.seconds[kept])


def _bends(steps: Steps, points: int) -> Bools:
    """The points at which a driver has no choice: one road passes through, one-way or two-way on both sides."""
    arriving = np.bincount(steps.target, minlength=points)
    leaving = np.bincount(steps.source, minlength=points)
    low, high = np.minimum(steps.source, steps.target).astype(np.int64), np.maximum(steps.source, steps.target)
    neighbours = np.bincount(np.concatenate(np.divmod(np.unique(low * points + high), points)), minlength=points)
    return np.asarray((neighbours == 2) & (arriving == leaving))


def _chains(steps: Steps, is_bend: Bools) -> tuple[Ints, Ints]:
    """The steps in the order driven, link after link, and where in that order each link begins."""
    # From a bend there is one way on that does not turn back. It is the first or the second step from there.
    onward = np.minimum(np.searchsorted(steps.source, steps.target), len(steps.source) - 1)
    onward += steps.target[onward] == steps.source
    onward[~is_bend[steps.target]] = -1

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
