"""The legs of one mode in MATSim's plans, as trips between nodes."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.instances.columns import WALKS
from fleetform.instances.converters.matsim.config import Config, seconds_of
from fleetform.instances.converters.matsim.legs import PersonLeg, PersonPlan, departures, is_stage, legs_of
from fleetform.instances.converters.matsim.sites import COLUMNS, Sites, Spots
from fleetform.instances.converters.places import NO_COORDINATES, SAME_NODE
from fleetform.instances.converters.roads import Roads
from fleetform.instances.converters.selection import Demand, RowSelection, with_faults
from fleetform.instances.converters.trip_times import TripTimes
from fleetform.instances.titles import ENDS
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.formats.matsim import CRS_ATTRIBUTE, Links, declared_crs
from fleetform.network.geometry.snapping import metres_between
from fleetform.network.travel.times import pair_times
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, Table, note_unused, table_of_records, tolerant
from fleetform.reading.times import STORED
from fleetform.reading.xml_files import Element, elements

_PIECE_PLANS = 25_000
_LEG = Schema(("time", *(f"{end} {part}" for end in ENDS for part in COLUMNS)))
# Most activities lie nearer to their network than it is wide, or than so many metres.
_LEAST_REACH = 10_000.0


class Plans:
    def __init__(self, path: Path, config: Config, links: Links, places: Roads, selection: RowSelection) -> None:
        self._path = path
        self._config = config
        self._places = places
        self._selection = selection
        self._modes: Counter[str] = Counter()  # of the legs read so far
        self._crs = config.crs.get("plans")  # until the file names its own
        self._sites = Sites(config, links, places)
        self._times = TripTimes()
        self._ids: set[str] = set()

    def read(self, mode: str) -> Demand:
        plans = self._plans(mode)
        while piece := list(islice(plans, _PIECE_PLANS)):
            self._offer(piece, mode)
        modes = self._modes
        if not modes[mode]:
            raise InputError(f'{self._path}: no leg has the mode "{mode}". Choose one with --mode: {some(modes)}.')
        self._selection.left_out.update({"another mode": modes.total() - modes[mode]})
        return self._place_chosen()

    def _plans(self, mode: str) -> Iterator[PersonPlan]:
        """The selected plans that have a leg of the mode."""
        steps: list[Element] = []  # of the plan being read
        plan: list[Element] = []  # the person's selected plan, or else their first
        attributes: dict[str, None] = {}
        for element in elements(self._path):
            if element.tag in ("activity", "act", "leg"):
                steps.append(element)
            elif element.tag == "route" and seconds_of(element.attributes.get("trav_time")) is not None:
                # The route's travel time wins over its leg's.
                element.parents[-1].attributes["trav_time"] = element.attributes["trav_time"]
            elif element.tag == "attribute":
                self._crs = declared_crs(element) or self._crs
                attributes[element.attributes.get("name", "")] = None
            elif element.tag == "plan":
                if element.attributes.get("selected") == "yes" or not plan:
                    plan = steps
                steps = []
            elif element.tag == "person":
                legs = legs_of(plan)
                self._modes.update(leg.mode for leg in legs)
                if any(leg.mode == mode for leg in legs):
                    yield PersonPlan(element.attributes.get("id", ""), legs)
                plan = []
        note_unused(self._path, "attribute", [name for name in attributes if name != CRS_ATTRIBUTE])

    def _offer(self, plans: Sequence[PersonPlan], mode: str) -> None:
        legs: list[PersonLeg] = []
        rows = []
        for plan, travel_times in zip(plans, self._travel_times(plans, mode), strict=True):
            is_repeated = plan.person in self._ids
            names = self._names(plan.person)
            for at, time in enumerate(departures(plan.legs, travel_times, self._config)):
                if plan.legs[at].mode == mode:
                    legs.append(plan.legs[at])
                    walks = _walks_in_the_plan(plan.legs, travel_times, at)
                    rows.append((next(names), time, is_repeated, *walks))
        given = pd.DataFrame(rows, columns=["id", "time", "is_repeated", *WALKS], dtype=object)

        table = self._table(legs)
        # Faults go by a row's name, and a line may have many legs.
        table.row_names = [f'{leg.line}, leg "{name}"' for leg, name in zip(legs, given["id"], strict=True)]
        table.cells["time"] = [0.0 if time is None else time for time in given["time"]]
        table.refuse(given["id"].to_numpy() == "", "the person has no id. Give each one their own.")
        table.refuse(given["is_repeated"].to_numpy(bool), "the person's id is taken. Give each their own.")
        columns: dict[str, Any] = {"id": given["id"].where(given["id"] != "").to_numpy()}
        columns |= self._times.columns(self._times.read(table))
        columns |= {walk: given[walk].to_numpy(float) for walk in WALKS}
        for end in ENDS:
            columns |= {f"{end} {part}": cells for part, cells in self._sites.parse(table, f"{end} ")._asdict().items()}
        trips = pd.DataFrame(columns, index=list(table.row_names))
        trips["time"] = trips["time"].where(given["time"].notna().to_numpy())
        tolerant(table.raise_faults)
        self._selection.offer(with_faults(trips, table.skipped).set_axis([leg.line for leg in legs]), self._times)

    def _names(self, person: str) -> Iterator[str]:
        """Ids for the person's legs: their own, and then that with #2, #3 and so on. No name is given twice."""
        for name in chain([person], (f"{person}#{number}" for number in count(2))):
            if name not in self._ids:
                self._ids.add(name)
                yield name

    def _table(self, legs: Sequence[PersonLeg]) -> Table:
        records = []
        for leg in legs:
            ends = zip(ENDS, (leg.origin, leg.destination), strict=True)
            places = {end: self._sites.cells(activity, self._crs) for end, activity in ends}
            records.append((leg.line, {f"{end} {part}": cell for end in ENDS for part, cell in places[end].items()}))
        table = table_of_records(self._path, records, _LEG)
        table.time_unit = STORED
        return table

    def _travel_times(self, plans: Sequence[PersonPlan], mode: str) -> list[list[float]]:
        """Per plan and leg: its own seconds, or an estimate where a trip of the mode depends on them, or else NaN."""
        seconds = [[math.nan if leg.travel_time is None else leg.travel_time for leg in plan.legs] for plan in plans]
        untimed = []
        for number, (_, legs) in enumerate(plans):
            last = max(at for at, leg in enumerate(legs) if leg.mode == mode)
            needed = last + 2 if is_stage(legs[last].destination) else last
            untimed += [(number, at) for at, leg in enumerate(legs[:needed]) if leg.travel_time is None]
        if not untimed:
            return seconds
        estimates = self._estimates([plans[number].legs[at] for number, at in untimed], mode)
        for (number, at), estimate in zip(untimed, estimates.tolist(), strict=True):
            seconds[number][at] = estimate
        return seconds

    def _estimates(self, legs: Sequence[PersonLeg], service: str) -> Floats:
        """Each leg's seconds as MATSim's routers would have them on empty roads. A leg of the `service` is direct.

        They are NaN where the mode, a place or a route is unknown. A faulty place is refused only as a trip's end.
        """
        sites = self._sites
        paces = self._config.paces
        factors = self._config.freespeed_factors | {service: 1.0}
        table = self._table(legs)
        modes = np.array([leg.mode for leg in legs], dtype=object)
        ends = [sites.parse(table, f"{end} ", needs_points=bool((modes != service).any())) for end in ENDS]
        seconds = np.full(len(legs), np.nan)
        for mode in set(modes):
            rows = (modes == mode) & ends[0].are_known & ends[1].are_known
            if mode == service and sites.stops is not None:
                nodes, metres = zip(*(sites.at_stops(spots, rows) for spots in ends), strict=True)
                seconds[rows] = self._drives(nodes, rows) + paces["walk"].seconds(np.array(metres)).sum(axis=0)[rows]
            elif mode in factors:
                seconds[rows] = factors[mode] * self._drives([sites.on_links(spots, rows)[0] for spots in ends], rows)
            elif mode in paces:
                origins, destinations = (sites.coordinates(spots)[rows] for spots in ends)
                seconds[rows] = paces[mode].seconds(metres_between(origins, destinations, self._places.is_spherical))
        return np.where(np.isfinite(seconds), seconds.round(), np.nan)

    def _drives(self, nodes: Sequence[Ints], rows: Bools) -> Floats:
        origins, destinations = (own[rows].astype(np.int32) for own in nodes)
        return pair_times(self._places.whole.internal.travel, origins, destinations)

    def _place_chosen(self) -> Demand:
        selection = self._selection
        trips, alive = selection.chosen()
        ends = [Spots(*(trips.pop(f"{end} {part}").to_numpy() for part in Spots._fields)) for end in ENDS]
        walks_in_plan = np.array([trips.pop(walk) for walk in WALKS])
        selection.drop("no departure time", trips["time"].isna().to_numpy(), alive)
        selection.drop("after the simulation's endTime", trips["time"].to_numpy() > self._config.end_time, alive)
        selection.drop(NO_COORDINATES, ~(ends[0].are_known & ends[1].are_known), alive)
        nodes, metres = zip(*(self._sites.on_links(spots, alive) for spots in ends), strict=True)
        to_links = np.maximum(*metres)
        self._places.drop_far(to_links, selection, alive)
        has_no_link = alive & ((ends[0].node < 0) | (ends[1].node < 0))
        if math.isinf(self._places.max_snap) and has_no_link.any():
            self._require_near(to_links[has_no_link])
        if self._sites.stops is None:
            requests = trips.assign(origin=nodes[0], destination=nodes[1])
            if has_no_link.any():
                assume(
                    "As in MATSim, an activity without a link goes to the end of the nearest one, which is up to "
                    f"{to_links[has_no_link].max():,.0f} m away. --max-snap sets a limit."
                )
            if same := np.count_nonzero(alive & (nodes[0] == nodes[1])):
                assume(f"Every plan rejects the requests that begin and end at one node, of which there are {same:,}.")
        else:
            requests = self._from_stop_to_stop(trips, ends, walks_in_plan, alive)
        return selection.demand(trips, self._places.placed(requests, selection, alive), self._times)

    def _require_near(self, metres: Floats) -> None:
        """Refuse points in another coordinate system, which without a limit would all go to the network's edge."""
        width = np.linalg.norm(np.ptp(self._places.whole.internal.points(), axis=0))
        if (usual := np.median(metres)) > max(float(width), _LEAST_REACH):
            raise InputError(
                f"{self._path}: most of its activities are {usual / 1000:,.0f} km or more from the network. Name the "
                "coordinate systems of both, as inputCRS in a configuration. If they agree, set --max-snap to the "
                "metres to allow."
            )

    def _from_stop_to_stop(
        self, trips: pd.DataFrame, ends: Sequence[Spots], walks_in_plan: Floats, alive: Bools
    ) -> pd.DataFrame:
        """Move the trips to stops, and each time to when its rider is there. Departures allow for a plan's walks."""
        (origins, destinations), metres = zip(*(self._sites.at_stops(spots, alive) for spots in ends), strict=True)
        limit = self._config.max_walk
        self._selection.drop(f"over {limit:g} m from a stop", np.maximum(*metres) > limit, alive)
        self._selection.drop(SAME_NODE, origins == destinations, alive)
        pace = self._config.paces["walk"]
        walks = pace.seconds(np.array(metres))
        if walks[:, alive].any():
            assume(
                f"As in MATSim, a walk to or from a stop is {pace.circuity:g} times as long as the straight "
                f"line, at {3.6 * pace.speed:.2g} km/h. The longest takes {walks[:, alive].max():,.0f} s."
            )
        recorded = dict(zip(WALKS, walks + walks_in_plan, strict=True))
        return trips.assign(time=trips["time"] + walks[0], origin=origins, destination=destinations, **recorded)


def _walks_in_the_plan(legs: Sequence[PersonLeg], travel_times: Sequence[float], at: int) -> list[float]:
    """The seconds of the walks that a routed plan has before and after one of its legs."""
    walks = []
    for activity, beside in ((legs[at].origin, at - 1), (legs[at].destination, at + 1)):
        is_walk = is_stage(activity) and 0 <= beside < len(legs) and legs[beside].mode.endswith("walk")
        walks.append(travel_times[beside] if is_walk and not math.isnan(travel_times[beside]) else 0.0)
    return walks
