"""How an action is encoded. No other module knows, apart from the checkpoint's file format, which stores the numbers.

An action is a request's pickup or its drop-off, as one whole number: request r has the actions 2r and 2r + 1.
A route is an array of actions, in which a rider on board is a drop-off without its pickup.

The functions marked `anywhere` take a number or an array, in Python or in a kernel.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.ids import word_column
from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.plans import ACTION_NAMES
from fleetform.jit import Ints, anywhere

# Takes the place of the last action done, for a vehicle that has done none yet. It is no action itself.
START = -1
# Takes the place of the next action, for a vehicle that has done its last.
FINISH = START
# In a record of what a vehicle has done, numbers below START stand for breaks, and this for one at node 0.
_BREAK = -3


@anywhere
def pickup_of(request: Any) -> Any:
    return 2 * request


@anywhere
def dropoff_of(request: Any) -> Any:
    return 2 * request + 1


@anywhere
def request_of(action: Any) -> Any:
    return action >> 1


@anywhere
def is_pickup(action: Any) -> Any:
    return action & 1 == 0


@anywhere
def is_dropoff(action: Any) -> Any:
    return action & 1 == 1


@anywhere
def actions_for(requests: Any) -> Any:
    """How many actions it takes to serve so many requests."""
    return 2 * requests


@anywhere
def break_at(node: Any) -> Any:
    """The number that stands for a break at this node. The node may be -1, for a break that starts on the way."""
    return _BREAK - node


@anywhere
def is_break(action: Any) -> Any:
    return action < START


def node_of_break(action: Ints) -> Ints:
    return np.asarray(_BREAK - action)


def pickups_in(per_action: NDArray[Any]) -> NDArray[Any]:
    """A view of each request's pickup in an array with an entry per action."""
    return per_action[0::2]


def dropoffs_in(per_action: NDArray[Any]) -> NDArray[Any]:
    """A view of each request's drop-off in an array with an entry per action."""
    return per_action[1::2]


def picked_up(actions: Ints) -> Ints:
    """The requests that these actions pick up, in their order."""
    return np.asarray(request_of(actions[is_pickup(actions)]))


def action_named(request: int, name: str) -> int:
    """The request's "pickup" or "dropoff"."""
    return 2 * request + ACTION_NAMES.index(name)


def names_of(actions: Ints) -> "pd.Series[Any]":
    """A table's column of "pickup", "dropoff" and "break"."""
    return word_column((*ACTION_NAMES, BREAK_NAME), np.where(is_break(actions), len(ACTION_NAMES), actions & 1))


def named_step(action: int, request_ids: Any) -> tuple[Any, str]:
    """The action as users write it: the request's id, and "pickup" or "dropoff"."""
    return request_ids[action >> 1], ACTION_NAMES[action & 1]


def named_route(route: Ints, request_ids: Any) -> tuple[tuple[Any, str], ...]:
    return tuple(named_step(action, request_ids) for action in route.tolist())
