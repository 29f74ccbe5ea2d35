"""Shrinks a covering problem without changing its optimum."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints, inline, kernel, pasted


class Lists(NamedTuple):
    """Sorted lists in one array: list i is `members[first[i]:first[i + 1]]`."""

    first: Ints
    members: Ints

    @classmethod
    def of_rows(cls, matrix: sparse.csr_array | sparse.csc_array) -> "Lists":
        rows = sparse.csr_array(matrix).sorted_indices()
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int32))


@pasted
def members(lists: Lists, index: int) -> Ints:
    return lists.members[lists.first[index] : lists.first[index + 1]]


class Cover(NamedTuple):
    """A covering problem, in which item i needs `need[i]` of the sites in row i of `reach`."""

    reach: sparse.csr_array
    need: Ints
    cost: Floats

    def part(self, items: Bools, sites: Bools) -> "Cover":
        return Cover(self.reach[items][:, sites], self.need[items], self.cost[sites])


def reduce_cover(cover: Cover, existing: Bools) -> tuple[Cover, Ints, Bools]:
    """What is left to decide, the positions of its sites, and the sites that are open in any case.

    An item goes if covering another one covers it too. A site goes if another that costs no more reaches all
    its items, unless some item needs two.
    """
    sites = np.arange(len(cover.cost))
    opened = existing.copy()
    forced = existing
    while True:
        before = cover.reach.shape
        cover = cover._replace(need=cover.need - (cover.reach @ forced.astype(np.int64)))
        cover = cover.part(cover.need > 0, ~forced)
        sites = sites[~forced]
        by_item = Lists.of_rows(cover.reach)
        by_site = Lists.of_rows(cover.reach.T)
        items = np.ones(len(cover.need), dtype=np.bool_)
        _drop_nested(by_item, by_site, cover.need.astype(np.float64), False, items)
        cover = cover.part(items, np.ones(len(sites), dtype=np.bool_))
        by_item = Lists.of_rows(cover.reach)
        by_site = Lists.of_rows(cover.reach.T)
        useful = np.diff(by_site.first) > 0
        if cover.need.max(initial=0) == 1:
            _drop_nested(by_site, by_item, cover.cost, True, useful)
        cover = cover.part(np.ones(len(cover.need), dtype=np.bool_), useful)
        sites = sites[useful]
        tight = np.diff(cover.reach.indptr) == cover.need
        forced = cover.reach.T @ tight.astype(np.int64) > 0
        opened[sites[forced]] = True
        if cover.reach.shape == before and not forced.any():
            return cover, sites, opened


@kernel
def _drop_nested(sets: Lists, owners: Lists, value: Floats, drop_inner: bool, kept: Bools) -> None:
    """Where a set lies inside another whose value is no greater, drop one of the two. Of equals, one stays."""
    for inner in range(len(kept)):
        if not kept[inner]:
            continue
        own = members(sets, inner)
        rarest = own[0]
        for element in own:
            if len(members(owners, element)) < len(members(owners, rarest)):
                rarest = element
        for outer in members(owners, rarest):
            if outer != inner and kept[outer] and value[outer] <= value[inner] and _inside(own, members(sets, outer)):
                kept[inner if drop_inner else outer] = False
                if drop_inner:
                    break


@inline
def _inside(inner: Ints, outer: Ints) -> bool:
    matched = 0
    for position in range(len(outer)):
        if outer[position] > inner[matched] or len(outer) - position < len(inner) - matched:
            return False
        if outer[position] == inner[matched]:
            matched += 1
            if matched == len(inner):
                return True
    return False
