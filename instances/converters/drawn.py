"""Requests that are drawn at random: from the flows of TNTP or GMNS, or between any nodes where there is no demand."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.errors import InputError
from fleetform.ids import Ids, id_text
from fleetform.instances.converters.places import SAME_NODE
from fleetform.instances.converters.roads import Roads
from fleetform.instances.converters.selection import Demand, RowSelection
from fleetform.instances.converters.trip_times import TripTimes
from fleetform.instances.titles import ENDS
from fleetform.jit import Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.formats import gmns
from fleetform.network.formats.tntp import body
from fleetform.reading.options import assume
from fleetform.reading.table_files import MOST_ROWS, find_table, read_table
from fleetform.reading.tables import Schema, Table, tolerant

_MOST_BY_DEFAULT = 1000
_WITHOUT_DEMAND = 200
_HOUR = 3600.0
_GMNS_DEMAND = Schema(
    ("origin", "destination", "flow"),
    spellings={"orig_taz": "origin", "o_zone_id": "origin", "dest_taz": "destination", "d_zone_id": "destination"}
    | {"total": "flow", "volume": "flow"},
)


def from_trip_table(path: Path, places: Roads, selection: RowSelection) -> Demand:
    """Draw requests from a TNTP trip table, in proportion to the pairs' flows."""
    table = _flows(path)
    return _in_proportion(table, lambda end: table.positions(end, places.node_ids(), A_NODE), places, selection)


def from_gmns(path: Path, places: Roads, selection: RowSelection) -> Demand:
    """Draw requests from GMNS demand. A zone is at a node with that zone_id, best with that id too, or at that id."""
    table = read_table(path, _GMNS_DEMAND)
    nodes = read_table(find_table(path.parent, "node"), gmns.NODE).cells
    ids = places.node_ids()
    members = [(id_text(zone), name) for zone, name in zip(nodes.get("zone_id", ()), nodes["id"], strict=False) if zone]
    centres = {id_text(name): name for name in nodes["id"]} | dict(reversed(members))
    centres |= {zone: name for zone, name in members if id_text(name) == zone}
    zones = Ids([zone for zone, name in centres.items() if ids.find(name) >= 0])
    node_of = np.array([*(ids.find(centres[zone]) for zone in zones.values), -1])
    a_zone = "the id or zone_id of a node"
    return _in_proportion(table, lambda end: node_of[table.positions(end, zones, a_zone)], places, selection)


def _in_proportion(table: Table, nodes_at: Callable[[str], Ints], places: Roads, selection: RowSelection) -> Demand:
    def positive_flows() -> pd.DataFrame:
        flows = pd.DataFrame({end: nodes_at(end) for end in ENDS} | {"flow": table.numbers("flow")})
        table.raise_faults()
        return flows[flows["flow"] > 0]

    flows = tolerant(positive_flows)
    whole = flows["flow"].sum()
    alive = selection.judge(flows)
    selection.drop(SAME_NODE, (flows["origin"] == flows["destination"]).to_numpy(), alive)
    flows = places.placed(flows, selection, alive)
    if not (total := flows["flow"].sum()):
        raise InputError(f"{table.name}: it has no trips between two different nodes of the network.")
    if total < whole:
        assume(f"{whole - total:,.0f} of the table's trips stay in one zone, or leave the network. None is drawn.")
    if selection.count is not None and selection.share is not None:
        raise InputError("--sample has no effect beside --requests, which says how many requests to draw.")
    count = selection.count
    if count is None:
        count = round(min(total, _MOST_BY_DEFAULT) if selection.share is None else selection.share * total)
    if count > MOST_ROWS:
        raise InputError(f"{table.name}: {count:,} requests are too many. The most is {MOST_ROWS:,}.")
    rows = selection.rng.choice(len(flows), count, p=flows["flow"] / total)
    times, period = _times(selection, count)
    assume(f"{count:,} requests are drawn from the table's {total:,.0f} trips, {period}. See --requests.")
    return _requests(times, flows["origin"].to_numpy()[rows], flows["destination"].to_numpy()[rows])


def between_any_nodes(places: Roads, selection: RowSelection) -> Demand:
    if selection.share is not None:
        raise InputError("--sample has no effect on a network without trips. Say with --requests how many to make up.")
    nodes = places.node_ids().values[places.usable]
    count = _WITHOUT_DEMAND if selection.count is None else selection.count
    if len(nodes) < 2:
        raise InputError("The network has one node, and so no trips.")
    origins = selection.rng.integers(len(nodes), size=count)
    destinations = (origins + selection.rng.integers(1, len(nodes), size=count)) % len(nodes)
    times, period = _times(selection, count)
    assume(f"The source has no demand, so {count:,} requests are made up between random nodes, {period}.")
    return _requests(times, nodes[origins], nodes[destinations])


def _flows(path: Path) -> Table:
    lines: list[int] = []
    columns: dict[str, list[str]] = {"origin": [], "destination": [], "flow": []}
    origin = None
    for number, cells in body(path, {}):
        text = " ".join(cells)
        if heading := re.fullmatch(r"origin (\S+)", text, re.IGNORECASE):
            origin = heading[1]
            continue
        words = text.replace(":", " : ").split()
        if origin is None or len(words) % 3 or set(words[1::3]) != {":"}:
            raise InputError(f'{path}, line {number}: after "Origin 1" must come pairs such as "2 : 15.0;".')
        pairs = len(words) // 3
        lines += [number] * pairs
        columns["origin"] += [origin] * pairs
        columns["destination"] += words[0::3]
        columns["flow"] += words[2::3]
        if len(lines) > MOST_ROWS:
            raise InputError(f"{path}: it has over {MOST_ROWS:,} pairs, which is the most.")
    return Table(str(path), columns, lines, ",")


def _times(selection: RowSelection, count: int) -> tuple[Floats, str]:
    first, last = selection.period(TripTimes())
    if any(limit and limit.day is not None for limit in (first, last)):
        raise InputError("Requests that are drawn have no dates. Give --from and --to as clock times.")
    start = first.seconds if first else 0.0
    if (end := last.seconds if last else start + _HOUR) <= start:
        raise InputError("--to must be later than --from.")
    return np.sort(np.floor(selection.rng.uniform(start, end, count))), f"at random times from {start:g} to {end:g} s"


def _requests(times: Floats, origins: ArrayLike, destinations: ArrayLike) -> Demand:
    trips = {"id": np.arange(len(times)), "time": times, "origin": origins, "destination": destinations}
    return Demand(pd.DataFrame(trips), TripTimes())
