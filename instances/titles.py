"""The usual titles of columns in other people's tables, and the roles that they stand for.

`convert` reads a column by any of these. In an instance's own tables they only prompt a hint.
"""

import re

from fleetform.reading.options import by_spelling

ENDS = ("origin", "destination")
AXES = {"lon": ("lon", "lng", "long", "longitude"), "lat": ("lat", "latitude"), "x": ("x",), "y": ("y",)}

_END_WORDS = {
    "origin": ("pickup", "start", "from", "origin", "o"),
    "destination": ("dropoff", "drop_off", "end", "to", "destination", "dest", "d"),
}
_MORE_END_WORDS = {
    "origin": ("pick_up", "pu", "start_station", "from_station", "pickup_centroid", "ride"),
    "destination": ("do", "end_station", "to_station", "dropoff_centroid", "alight"),
}


def _coordinates(words: dict[str, tuple[str, ...]], form: str = "{word}_{unit}") -> dict[str, str]:
    return {
        form.format(word=word, unit=unit): f"{end}_{axis}"
        for end in ENDS
        for word in words[end]
        for axis, units in AXES.items()
        for unit in units
    }


# Two columns with titles from here for one role are an error.
TRIP_TITLES = _coordinates(_END_WORDS) | by_spelling(
    {
        "time": "pickup_datetime tpep_pickup_datetime lpep_pickup_datetime trip_pickup_datetime "
        "pickup_time request_time departure_time start_time rq_time",
        "passengers": "passenger_count number_passenger",
        "origin": "start",
        "destination": "end",
        "id": "request_id",
        "earliest_pickup": "earliest_pickup_time",
        "latest_pickup": "latest_pickup_time",
    }
)
# These count only for a role that no column has otherwise. Of several, the first here wins.
LESSER_TRIP_TITLES = (
    _coordinates(_MORE_END_WORDS)
    | _coordinates(_END_WORDS, "{unit}_{word}")
    | by_spelling(
        {
            "time": "started_at starttime trip_start_timestamp start_timestamp start_datetime pickup_timestamp "
            "requested_time request_datetime requested_at datetime date_time timestamp",
            "date": "pickup_date trip_date travel_date service_date start_date appointment_date ride_date "
            "date_of_service date_of_travel",
            "passengers": "party_size group_size pax riders persons people num_passengers number_of_passengers "
            "no_of_passengers n_passengers",
            "id": "booking_id trip_id ride_id",
            "origin": "origin_node from_node origin_stop from_stop pickup_stop origin_stop_id from_stop_id "
            "pickup_stop_id pickup_id from",
            "destination": "destination_node to_node dest destination_stop to_stop dropoff_stop destination_stop_id "
            "to_stop_id dropoff_stop_id dropoff_id to",
            "origin_zone": "pulocationid pu_location_id pickup_location_id pickup_zone from_zone o_zone_id orig_taz "
            "origin_taz pickup_community_area",
            "destination_zone": "dolocationid do_location_id dropoff_location_id dropoff_zone to_zone d_zone_id "
            "dest_taz destination_taz dropoff_community_area",
            "earliest_dropoff": "earliest_dropoff_time",
            "latest_dropoff": "latest_dropoff_time",
            "max_ride": "max_ride_time",
            "arrive_by": "appointment_time appointment arrive_by_time",
            "service_time": "boarding_minutes boarding_seconds service_minutes service_seconds",
            "load_wheelchair": "wheelchair wheelchairs",
        }
    )
)
# A column in the role `time` with such a title has the pickup, and not the moment at which the trip was booked.
PICKUP_TITLE = re.compile(r"pick_?up|depart|start|^pu_|^requested_time$")
# A column of dates with such a title does not say on which day a trip is made.
OTHER_DATE_TITLE = re.compile(r"birth|born|dob|book|order|request|call|creat|enter|receiv|modif|updat|expir|valid")
# A column in the role `passengers` with such a title counts no rider in a wheelchair.
SEATS_TITLE = re.compile(r"seat|ambula|walk|foot")
_PLACE_WORDS = {"": "", "start_": "", "depot_": "", "end_": "end_"}
VEHICLE_TITLES = {
    word + unit: role + axis for word, role in _PLACE_WORDS.items() for axis, units in AXES.items() for unit in units
} | by_spelling(
    {
        "id": "vehicle_id vehicle van",
        "node": "start_node depot stop start_stop",
        "end_node": "end_depot end_stop",
        "capacity": "seats seat_capacity passenger_capacity",
        "start": "shift_start start_time",
        "end": "shift_end end_time",
        "date": "shift_date service_date",
        "capacity_wheelchair": "wheelchair_spaces wheelchair_places wheelchair_capacity wheelchairs",
        "break_start": "lunch_start",
        "break_end": "lunch_end",
        "break_duration": "lunch_duration break_minutes lunch_minutes",
    }
)
BREAK_TITLES = {title: role for title, role in VEHICLE_TITLES.items() if role in ("date", "break_start", "break_end")}
BREAK_TITLES |= by_spelling(
    {
        "vehicle": "vehicle_id van id",
        "break_start": "start start_time from",
        "break_end": "end end_time to until",
        "earliest": "earliest_start",
        "latest": "latest_start",
        "duration": "break_duration break_minutes minutes seconds",
    }
)
STOP_TITLES = {
    word + unit: axis for word in ("", "stop_") for axis, units in AXES.items() for unit in units
} | by_spelling({"id": "stop_id stop", "name": "stop_name", "node": "node_id"})
