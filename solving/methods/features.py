"""What a method may be able to do. The table in `table.py` gives each method its set."""

from enum import Enum, auto

from fleetform.routing.rules import TERMS_RULES, TIMED_RULES


class MethodFeature(Enum):
    SOLVER = auto()  # It has a model for the user's solver, and can prove its plan.
    WHOLE_MODEL = auto()  # With `plain`, that model holds the whole problem.
    SEARCH = auto()  # It may run the large-neighbourhood search, which takes a seed.
    START = auto()  # It takes a user's plan to start from.
    REASSIGNS = auto()  # It may take an accepted request out of its route, which needs the triangle inequality.
    SHORTCUTS = auto()  # Without the triangle inequality it still finds plans, though it proves nothing.
    PATH_CHOICE = auto()  # It chooses paths too. It then needs `Task.roads`, and has a cost of its own.
    FEWEST_VEHICLES = auto()  # It takes the objective "vehicles".
    # A method with one of these keeps the rules that `RULES` lists for it.
    TIMED_STOPS = auto()
    BREAKS = auto()
    TERMS = auto()
    SERVE_ALL = auto()


# By the names of `routing/rules.py`.
RULES = {
    MethodFeature.TIMED_STOPS: tuple(rule for rule in TIMED_RULES if rule != "breaks"),
    MethodFeature.BREAKS: ("breaks",),
    MethodFeature.TERMS: TERMS_RULES,
    MethodFeature.SERVE_ALL: ("serve_all",),
}
