"""How a time limit is shared out. Each share is of the time that is left when its step begins.

Those of the engine's own steps are in `engine/params.py`.
"""

import time

# All but making the result.
WORKING = 0.97

# The order of legs: a method's run on the whole problem or a part of it, and its run with fixed times between legs.
A_PART = 0.7
FIXED_HANDOVERS = 0.4

# Where a stop can be a shortcut: the relaxation, before any search on the times as given.
THE_CLOSURE = 0.85

# The exact methods, in the order of their steps.
LISTING = 0.4  # groups, or the event graph
IMPROVING_THE_START = 0.15
DIVING_BEFORE_A_SEARCH = 0.45  # on a large pool that was priced
NUMBER_SERVED = 0.6
VEHICLES = 0.6
EVENT_LP = 0.5

# A round of the large-neighbourhood search.
ESCAPING = 0.55
ANNEALING_LONG_ROUTES = 0.9
ANNEALING_SHORT_ROUTES = 0.6  # these recombine far better
RECOMBINING = 0.8

# An embedded block: one search for the values of the user's variables that go with a choice of columns.
COMPLETING = 0.1
SMOOTHING = 0.9  # before the exact LP, whose duals are the block's prices
TRYING_ORDERS = 0.1  # whether a search can pass through every group, where they are too many to list
A_RELAXATION = 0.7  # without the totals that cannot be priced
SEARCHING_AT_PRICES = 0.35  # for whole plans of long routes
PICKING_A_POOL = 0.5  # for a model that is not linear

# Long routes.
FIRST_SEARCH = 0.2
WITHOUT_RIDERS_ON_BOARD = 0.5
SEARCHING_ON_ONE_THREAD = 0.35  # of the time in which routes are priced
SERVING_MORE = 0.1
SERVING_UP_TO_THE_BOUND = 0.4
LAST_RECOMBINING = 0.5
RECOMBINING_BEFORE_A_SEARCH = 0.2  # with a time limit the search has the rest, and makes more of it

# Multipath assignment.
FINDING_ALTERNATIVES = 0.5

# Choosing sites. The first three count from the start.
COVER_LP = 0.35
COVER_SEARCH = 0.6
SWAP_SEARCH = 0.5
SITE_SOLVER = 0.9


def share_of(deadline: float, share: float) -> float:
    """When this share of the time left ends."""
    now = time.perf_counter()
    return now + share * (deadline - now)
