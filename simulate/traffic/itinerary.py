"""An itinerary: the links that an agent is to drive, with its halts between them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from fleetform.jit import Records, anywhere
from fleetform.network.travel.paths import Links
from fleetform.routing.actions import is_pickup

# In an item, in place of a link. TURN only ends a leg; the others also leave the road.
TURN, HOLD, PICKUP, DROPOFF = -1, -2, -3, -4

ITEM = np.dtype([("link", "i4"), ("tag", "i4"), ("load", "i8"), ("earliest", "f8")], align=True)


class Item(NamedTuple):
    """An `ITEM` record, outside the kernels."""

    link: int  # or one of the codes above
    tag: int = 0  # the action of a pickup or drop-off, or the purpose of driving a link
    load: int = 0  # on a link
    earliest: float = -np.inf

    @classmethod
    def halt(cls, action: int, earliest_pickup: float) -> Item:
        return cls(PICKUP, action, earliest=earliest_pickup) if is_pickup(action) else cls(DROPOFF, action)


@anywhere
def is_link(link: Any) -> Any:
    """Whether an item's field `link` is a link to drive."""
    return link >= 0


@anywhere
def is_action(link: Any) -> Any:
    """Whether an item's field `link` stands for a pickup or a drop-off."""
    return link <= PICKUP


def link_items(path: Links, purpose: int = 0, load: int = 0) -> list[Item]:
    return [Item(link, purpose, load) for link in path]


def as_items(records: Records) -> list[Item]:
    return list(map(Item._make, records.tolist()))


def first_leg(items: Iterable[Item]) -> list[Item]:
    """The links up to the first halt or turn."""
    return list(takewhile(lambda item: is_link(item.link), items))
