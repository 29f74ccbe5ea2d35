"""How a time limit is shared out. Each share is of the time that is left when its step begins."""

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
NUMBER_SERVED = 0.6
VEHICLES = 0.6
EVENT_LP = 0.5

# A round of the large-neighbourhood search.
ESCAPING = 0.55
ANNEALING_LONG_ROUTES = 0.9
ANNEALING_SHORT_ROUTES = 0.6  # these recombine far better
RECOMBINING = 0.8

# The reduction.
CUTTING = 0.3  # no round of cuts starts later, so that time remains to find a solution
DIVING = 0.5
BRANCHING = 0.8
POLISHING = 0.9
REPAIRING = 0.3  # polishing that only has to find some solution

# An embedded block: one search for the values of the user's variables that go with a choice of columns.
COMPLETING = 0.1
PRICING_ORDERS = 0.6  # where a group's other routes are too many to list
PICKING_A_POOL = 0.5  # for a model that is not linear

# Column generation.
TRIAL_PRICING = 0.12
PRICING_THE_NUMBER_SERVED = 0.3
PRICING_THE_COST = 0.7
ROUND_OF_LISTING = 0.4

# Long routes.
FIRST_SEARCH = 0.2
PRICING_A_COUNT = 0.2  # of the requests rejected, or of the vehicles
PRICING_LONG_ROUTES = 0.85
BEFORE_A_FIRST_BOUND = 0.65
A_BEAM = 0.4  # of the time until then
LAST_RECOMBINING = 0.5
PRICING_A_MODEL = 0.7  # a user's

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
