"""The user's own columns of the requests, such as a name or an address, in a result."""

import re
from collections.abc import Iterable

from fleetform.instances.columns import REQUEST_COLUMNS
from fleetform.reading.tables import column_name

# The summary's key for their titles.
OWN_COLUMNS = "own_columns"
# What a result's requests.csv and a manifest call their own columns.
_OURS = {
    *("request", "served", "reason", "vehicle", "pickup", "dropoff", "wait", "ride", "delay", "accepted", "shared"),
    *("promised_pickup", "ride_km", "direct_km", "detour_km", "in_car_delay", "late", "clock", "pickup_clock"),
    *("dropoff_clock", "stop", "action", "node", "lon", "lat", "x", "y", "arrive", "booked", "until", "on_board"),
    *("seconds", "line", "walk", "journey", "people", "kind"),
    *REQUEST_COLUMNS.required,
    *REQUEST_COLUMNS.optional,
}


def own_column(title: str) -> str:
    """A user's title in a result, with "own" before it where it could be taken for one of ours, or of these."""
    name = re.sub(r"^(own_)+", "", column_name(title))
    is_renamed_already = name != column_name(title) and name in (*REQUEST_COLUMNS.required, *REQUEST_COLUMNS.optional)
    is_ours = name in _OURS or name.startswith("on_board_")
    return f"own {title}" if is_ours and not is_renamed_already else title


def own_columns(titles: Iterable[str]) -> list[str]:
    """The user's own titles among the columns of a new result's requests."""
    return [title for title in titles if title not in _OURS and not title.startswith(REQUEST_COLUMNS.prefixes)]
