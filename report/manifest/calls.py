"""All that each vehicle does, in order: leaving its depot, its stops, its breaks, and coming back."""

import copy
import re
from typing import Any

import numpy as np
import pandas as pd

from fleetform.dates import clock_times
from fleetform.errors import InputError
from fleetform.ids import Ids, id_text
from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.columns import WALKS
from fleetform.instances.extras import LOAD
from fleetform.jit import Floats, Ints
from fleetform.report.data import clock_texts, damaged, people_of, positions, setting, table
from fleetform.solutions.clock_times import recorded_zero
from fleetform.solutions.own_columns import OWN_COLUMNS, own_column, own_columns
from fleetform.solutions.result import Result

START, PICKUP, DROPOFF, END = "start", "pickup", "dropoff", "end"
ON_BOARD = "on_board"
NOT_SERVED = "not served"

# How a title says that its column is about one end of a trip, as in "Pickup Address".
_ENDS = {
    PICKUP: re.compile(r"(?i)^(pick[ _-]?up|origin|from|start|pu)[ _-]+|[ _-]+(pick[ _-]?up|origin|from)$|^from$"),
    DROPOFF: re.compile(r"(?i)^(drop[ _-]?off|destination|to|end|do)[ _-]+|[ _-]+(drop[ _-]?off|destination|to)$|^to$"),
}


class Calls:
    """A result's calls, as `rows`. A row's `vehicle` and `request` are positions in the two tables, or -1."""

    def __init__(self, result: Result) -> None:
        if result.summary.get("kind") not in ("solve", "simulation"):
            raise InputError("Only a result of solve or simulate has routes. Name one of those.")
        self.result = result
        self.fleet = table(result, "fleet", "id", "node")
        self.requests, self.own = _requests_and_own_titles(result)
        self.load_columns = [column for column in map(str, self.requests.columns) if column.startswith(LOAD)]
        self._vehicle_ids = Ids(self.fleet["id"].tolist())
        stops = table(result, "stops", "vehicle", "request", "action", "node", "time")
        rows = pd.DataFrame(
            {
                "vehicle": positions(stops, "stops", "vehicle", self._vehicle_ids, "fleet"),
                "action": stops["action"].to_numpy(object),
                "request": positions(stops, "stops", "request", Ids(self.requests["request"].tolist()), "requests"),
                "node": pd.Series(stops["node"].to_numpy(object), dtype=object),
                "time": stops["time"].to_numpy(float),
            }
        )
        if (rows["vehicle"] < 0).any() or rows["time"].isna().any():
            raise damaged("stops.csv has a row without a vehicle or a time. It is not as fleetform wrote it.")
        # A vehicle that serves nobody needs no sheet for its break.
        rows = rows[rows["vehicle"].isin(rows["vehicle"][rows["request"] >= 0])]
        self.rows = self._with_depots(rows.assign(**self._breaks_taken(rows)))
        self._add_loads()

    def with_rows(self, rows: pd.DataFrame) -> "Calls":
        """A copy with these calls, and none of the user's own columns."""
        part = copy.copy(self)
        part.rows, part.own = rows, []
        return part

    def _breaks_taken(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """Each break's end, and its latest start. A vehicle takes its breaks in the order of their windows."""
        ends, latest = np.full((2, len(rows)), np.nan)
        if "breaks" in self.result.tables:
            breaks = table(self.result, "breaks", "vehicle", "earliest", "latest", "duration")
            breaks = breaks.assign(vehicle=positions(breaks, "breaks", "vehicle", self._vehicle_ids, "fleet"))
            breaks = breaks.sort_values(["earliest", "latest"], kind="stable")
            left = {vehicle: own.to_dict("records") for vehicle, own in breaks.groupby("vehicle")}
            for row in np.flatnonzero(rows["action"] == BREAK_NAME).tolist():
                time, own = rows["time"].iloc[row], left.get(rows["vehicle"].iloc[row], [])
                if taken := next((pause for pause in own if time <= pause["latest"] + 1e-3), None):
                    own.remove(taken)
                    ends[row] = time + taken["duration"]
                    latest[row] = taken["latest"]
        return {"until": ends, "latest": latest}

    def _with_depots(self, rows: pd.DataFrame) -> pd.DataFrame:
        used = np.unique(rows["vehicle"])
        leaves, returns = self._duties(rows)
        starts = pd.DataFrame({"vehicle": used, "action": START, "request": -1, "time": leaves[used]})
        starts["node"] = pd.Series(self.fleet["node"].to_numpy(object)[used], dtype=object)
        homes = self.fleet["end_node"].to_numpy(object)[used] if "end_node" in self.fleet else [None] * len(used)
        ends = starts.assign(action=END, time=returns[used], node=pd.Series(homes, dtype=object))
        is_early = (rows["action"] == BREAK_NAME) & (rows["time"] < leaves[rows["vehicle"]] - 1e-6)
        # A simulated vehicle that is back stays on call, and so takes further breaks there.
        is_late = (rows["action"] == BREAK_NAME) & (rows["time"] >= returns[rows["vehicle"]] - 1e-6)
        parts = [
            _before_leaving(rows[is_early], leaves),
            starts,
            rows[~is_early & ~is_late],
            ends[ends["node"].notna()],
            rows[is_late],
        ]
        whole = pd.concat([part for part in parts if len(part)] or [rows])
        return whole.sort_values("vehicle", kind="stable").reset_index(drop=True).drop(columns="latest")

    def _duties(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """Per vehicle: when it leaves and when it is back. A result of fleetform 0.1.0 has only the shift's start."""
        leaves = np.nan_to_num(np.array(self.fleet.get("start", np.zeros(len(self.fleet))), dtype=float))
        returns = np.full(len(leaves), np.nan)
        name = "duties" if "duties" in self.result.tables else "legs"
        if name in self.result.tables:
            spans = table(self.result, name, "vehicle", "start", "end")
            spans = spans.assign(vehicle=positions(spans, name, "vehicle", self._vehicle_ids, "fleet"))
            stops = rows[rows["request"] >= 0].assign(start=rows["time"], end=rows["time"])
            by_vehicle = pd.concat([spans, stops])[["vehicle", "start", "end"]].astype(float).groupby("vehicle")
            known = by_vehicle.size().index.to_numpy(np.int64)
            leaves[known], returns[known] = by_vehicle["start"].min(), by_vehicle["end"].max()
            if name == "legs":
                # A leg is logged without the breaks that begin on its last edge.
                last_start = by_vehicle["start"].max()[rows["vehicle"]].to_numpy()
                on_the_way = rows[rows["node"].isna() & (rows["time"] >= last_start)].dropna(subset="until")
                np.add.at(
                    returns, on_the_way["vehicle"].to_numpy(), (on_the_way["until"] - on_the_way["time"]).to_numpy()
                )
        return leaves, returns

    def _add_loads(self) -> None:
        """Add what is on board after each call: people, and then each further kind of load."""
        rows = self.rows
        sign: Ints = (rows["action"] == PICKUP).to_numpy(np.int64) - (rows["action"] == DROPOFF).to_numpy(np.int64)
        for column in ("people", *self.load_columns):
            change = pd.Series(sign * np.nan_to_num(self.of_request(column).astype(float)).astype(np.int64))
            by_vehicle = change.groupby(rows["vehicle"])
            # Every route ends empty, which tells who was on board from the start.
            name = ON_BOARD if column == "people" else f"{ON_BOARD}_{column.removeprefix(LOAD)}"
            rows[name] = (by_vehicle.cumsum() - by_vehicle.transform("sum").clip(upper=0)).to_numpy()

    def of_request(self, column: str) -> Any:
        """For each call, its request's cell; NaN where it has no request, or the requests have no such column."""
        if column not in self.requests:
            return np.full(len(self.rows), np.nan, dtype=object)
        return np.append(self.requests[column].to_numpy(object), np.nan)[self.rows["request"].to_numpy()]

    def as_table(self) -> pd.DataFrame:
        """The whole manifest. Of the user's columns for one end of a trip, each is filled in only at that end."""
        rows, result = self.rows, self.result
        columns: dict[str, Any] = {
            "vehicle": self.fleet["id"].to_numpy(object)[rows["vehicle"].to_numpy()],
            "stop": rows.groupby("vehicle").cumcount().to_numpy() + 1,
        }
        columns |= _dates(result, rows["time"])
        if (arrivals := self._arrivals()) is not None:
            columns["arrive"] = clock_texts(result, arrivals)
        columns |= {"time": clock_texts(result, rows["time"]), "action": rows["action"]}
        if rows["until"].notna().any():
            columns["until"] = clock_texts(result, rows["until"])
        columns["request"] = self.of_request("request")
        for title in self.own:
            other_end = {PICKUP: DROPOFF, DROPOFF: PICKUP}.get(self.end_of(title) or "")
            columns[title] = np.where(rows["action"] == other_end, np.nan, self.of_request(title))
        if any(booked := self._booked()):
            columns["booked"] = booked
        if "walk" in self.requests:
            walks = (self.of_request(name).astype(float) for name in WALKS)
            columns["walk"] = np.where(rows["action"] == PICKUP, *walks).round(3)
        people = ["people"] if (self.requests["people"] != self.requests["passengers"].fillna(0)).any() else []
        for column in ("passengers", *people, *self.load_columns):
            columns[column] = pd.Series(self.of_request(column), dtype=float).astype("Int64")
        columns |= {name: rows[name] for name in rows if str(name).startswith(ON_BOARD)}  # type: ignore[misc]
        columns |= {"node": rows["node"], **self.coordinates(rows), "seconds": rows["time"].round(3)}
        return pd.DataFrame(
            {name: pd.Series(cells, dtype=getattr(cells, "dtype", object)) for name, cells in columns.items()}
        )

    def end_of(self, title: str) -> str | None:
        """The end of a trip that one of the user's columns is about, if the other end has a column to match."""
        for end, other in ((PICKUP, DROPOFF), (DROPOFF, PICKUP)):
            partners = {without_end(name).lower() for name in self.own if _ENDS[other].search(name)}
            if _ENDS[end].search(title) and without_end(title).lower() in partners:
                return end
        return None

    def _arrivals(self) -> Floats | None:
        """When the vehicle is at each pickup, if boarding takes time. A pickup's own time is at the end of that."""
        rows = self.rows
        own = [pd.Series(self.of_request(name), dtype=float) for name in ("pickup_service", "service_time")]
        stop_time = (setting(self.result, "service") or {}).get("stop_time") or 0
        boarding = own[0].fillna(own[1]).fillna(0) + float(stop_time)
        is_pickup = rows["action"] == PICKUP
        if not (boarding[is_pickup] > 0).any():
            return None
        before = rows.groupby("vehicle")["time"].shift()
        return np.asarray(np.where(is_pickup, np.fmax(rows["time"] - boarding, before), np.nan))

    def _booked(self) -> list[str | None]:
        request = self.rows["request"].to_numpy()
        texts = (clock_texts(self.result, np.append(times, np.nan)[request]) for times in _asked(self.requests))
        return [
            _window(first, last) if action == PICKUP else _window(None, arrival)
            for action, first, last, arrival in zip(self.rows["action"], *texts, strict=True)
        ]

    def coordinates(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """The coordinates of the `node` of each of these rows."""
        if "junctions" not in self.result.tables:
            return {}
        junctions = table(self.result, "junctions", "id")
        node = positions(rows, "stops", "node", Ids(junctions["id"].tolist()), "junctions")
        axes = ("lat", "lon") if "lon" in junctions else ("x", "y")
        return {axis: np.append(table(self.result, "junctions", axis)[axis], np.nan)[node] for axis in axes}

    def not_served(self) -> pd.DataFrame:
        """The requests and unusable rows that no vehicle has, with what was booked, the user's own columns, and why."""
        rows = self.requests[table(self.result, "requests", "reason")["reason"].notna()].reset_index(drop=True)
        first, last, arrival = _asked(rows)
        texts = zip(*(clock_texts(self.result, times) for times in (first, last, arrival)), strict=True)
        booked = [", ".join(filter(None, [_window(*pickup), _window(None, by)])) or None for *pickup, by in texts]
        return pd.DataFrame(
            {
                **_dates(self.result, np.fmin(first, arrival)),
                "request": rows["request"],
                **{title: rows[title] for title in self.own},
                "booked": pd.Series(booked, dtype=object),
                "node": rows.get("origin"),
                **({"line": rows["line"].astype(float).astype("Int64")} if "line" in rows else {}),
                "reason": rows["reason"],
            }
        )

    def as_whole_table(self) -> pd.DataFrame:
        """The calls, and then a row for each trip that is not served, at its origin."""
        calls, left_out = self.as_table(), self.not_served()
        if left_out.empty:
            return calls
        left_out = left_out.assign(action=NOT_SERVED, **self.coordinates(left_out))
        # As objects, whole numbers stay whole beside the blanks.
        return pd.concat([calls.astype(object), left_out.astype(object)], ignore_index=True)


def _requests_and_own_titles(result: Result) -> tuple[pd.DataFrame, list[str]]:
    """The requests, and the user's own titles. `together` often names the rider, so it counts unless repeated."""
    requests = table(result, "requests", "request", "passengers")
    stored = [title for title in result.summary.get(OWN_COLUMNS, ()) if title in requests]
    # An earlier release let the user have titles that are ours today.
    titles = {title: title if own_columns([title]) else own_column(title) for title in stored}
    requests = requests.rename(columns=titles).assign(people=people_of(result))
    own = list(titles.values())
    if "together" in requests:
        linked = requests.dropna(subset="together")
        names = list(map(id_text, linked["together"]))
        if not any(names == list(map(id_text, linked[title])) for title in own):
            own.insert(0, "together")
    return requests, own


def _before_leaving(breaks: pd.DataFrame, leaves: Floats) -> pd.DataFrame:
    """Move breaks at the depot to end as the vehicle leaves. One whose window shuts before that is left off."""
    breaks = breaks[~(breaks["latest"] < leaves[breaks["vehicle"]] - 1e-6)]
    seconds = breaks["until"] - breaks["time"]
    until_leaving = seconds[::-1].groupby(breaks["vehicle"]).cumsum()[::-1]
    starts = np.fmax(breaks["time"], leaves[breaks["vehicle"]] - until_leaving)
    return breaks.assign(time=starts, until=starts + seconds)


def _dates(result: Result, seconds: Any) -> dict[str, list[str | None]]:
    zero = recorded_zero(result.summary)
    return {"date": [text and text[:10] for text in clock_times(zero, np.floor(seconds + 1e-6))]} if zero else {}


def _asked(requests: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """The first and the last pickup, and the last arrival, that each rider has asked for at the door."""
    names = ["time", "earliest_pickup", "latest_pickup", "earliest_dropoff", "arrive_by", "latest_dropoff", *WALKS]
    cells = requests.reindex(columns=names).astype(float)
    access, egress = (cells[name].fillna(0) for name in WALKS)
    # Beside an appointment, `time` is only when the booking was made.
    has_appointment = cells["arrive_by"].notna() | cells["earliest_dropoff"].notna()
    first = cells["earliest_pickup"].fillna(cells["time"].mask(has_appointment))
    arrival = cells["arrive_by"].fillna(cells["latest_dropoff"])
    return (first - access).to_numpy(), (cells["latest_pickup"] - access).to_numpy(), (arrival + egress).to_numpy()


def _window(first: str | None, last: str | None) -> str | None:
    return f"{first} to {last}" if first and last else first or (last and f"by {last}")


def without_end(title: str) -> str:
    """A title without its end of the trip, such as "Address" for "Pickup Address"."""
    return _ENDS[DROPOFF].sub("", _ENDS[PICKUP].sub("", title)) or "Place"


def cell_text(cell: Any) -> str:
    return "" if pd.isna(cell) else cell if isinstance(cell, str) else id_text(cell)
