"""The limits that a user can put on the search for groups."""

from dataclasses import dataclass

from fleetform.errors import require_number, require_optional

_MOST_GROUPS = 500_000_000


@dataclass(frozen=True, kw_only=True)
class Cutoffs:
    """Limits on the search for groups.

    If one of the first three leaves out any group, the plan is valid but has no proof, and the result's `stopped_by`
    names the cut-off. With any of those three set, there is no column generation. `max_groups` differs: a run that
    reaches it can still end in a proof.

    Attributes:
        time_per_vehicle: The most wall seconds to spend on one vehicle's groups of two or more requests; None for no
            limit.
        vehicles_per_request: Offer a request only to so many vehicles: those that it alone would cost least. None for
            all, except that a simulation with multipath assignment takes 8.
        insertion_above: Route the groups of more waiting requests than this by insertion, not exactly; None to route
            all exactly.
        max_groups: The most columns to hold, which bounds the memory; at most 500 million. Past it, column generation
            takes over from listing. In a run without column generation, each vehicle gets an equal share, and there is
            no proof. It also limits the moves of the event-based model.

    Raises:
        InputError: If a value is out of range.
    """

    time_per_vehicle: float | None = None
    vehicles_per_request: int | None = None
    insertion_above: int | None = None
    max_groups: int = 20_000_000

    def __post_init__(self) -> None:
        require_optional("time_per_vehicle", self.time_per_vehicle, infinite=True)
        require_optional("vehicles_per_request", self.vehicles_per_request, least=1, whole=True)
        require_optional("insertion_above", self.insertion_above, least=1, whole=True)
        require_number("max_groups", self.max_groups, least=1, most=_MOST_GROUPS, whole=True)


def shapes_the_list(cutoffs: Cutoffs) -> bool:
    """Whether an incomplete list is what the user asks for."""
    return (cutoffs.time_per_vehicle, cutoffs.vehicles_per_request, cutoffs.insertion_above) != (None, None, None)
