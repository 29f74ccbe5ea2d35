"""A network loaded with agents: runs the link transmission model, predicts link times, and finds gridlock."""

from typing import Any

import numpy as np

from fleetform.jit import Floats, Ints, Records, read_only
from fleetform.network import Network
from fleetform.network.roads.capacity import storage
from fleetform.network.travel.heap import ENTRY
from fleetform.network.travel.paths import PathFinder
from fleetform.routing.problem import ACTION, Problem
from fleetform.simulate.checkpoint_format import Saved, restored_fields, saved_fields
from fleetform.simulate.traffic.itinerary import ITEM, Item, link_items
from fleetform.simulate.traffic.transmission import AGENT, DRIVE, HALT, LINK_STATE, ON, PASSAGE, RoadLog, RoadState, run

_MOST_STORAGE = 50_000_000
# These arrays of the `RoadState` change as the agents move, and those of the `RoadLog` grow.
_MOVING = ("links", "exits", "ends", "agents", "behind")
_LOGS = ("passages", "halts", "drives")


class Loading:
    """Agents on a network. The first `logged` of them leave a record. Without flow capacities, nothing ever queues.

    `problem` is for agents that halt to serve its requests.
    """

    def __init__(
        self,
        network: Network,
        capacity: Floats | None,
        count: int,
        logged: int,
        problem: Problem | None = None,
        measured: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self._network = network
        links = np.zeros(len(network.internal.links), dtype=LINK_STATE)
        links["time"] = network.internal.links["time"]
        links["last_entry"] = -np.inf
        links["last_exit"] = -np.inf
        if capacity is not None:
            held = storage(network, capacity)
            # Links of a huge capacity, such as connectors, never fill.
            links["headway"] = 3600 / capacity
            links["storage"] = np.where(held > _MOST_STORAGE / len(held), 0, held)
            links["ring"] = np.cumsum(links["storage"]) - links["storage"]
        agents = np.zeros(count, dtype=AGENT)
        agents["due"] = np.inf
        agents["link"] = -1
        agents["bound_for"] = -1
        self.state = RoadState(
            links=links,
            exits=np.zeros(links["storage"].sum()),
            ends=np.full((len(links), 3, 2), -1),
            agents=agents,
            behind=np.full((count, 3), -1),
            items=np.zeros(1024, dtype=ITEM),
            heads=network.internal.links["target"].copy(),
            actions=problem.actions if problem else read_only(np.zeros(0, dtype=ACTION)),
            stop_time=problem.stop_time if problem else 0.0,
            measured_from=float(measured[0]),
            measured_until=float(measured[1]),
        )
        passages, halts, drives = (np.zeros(0, dtype=kind) for kind in (PASSAGE, HALT, DRIVE))
        heap = np.zeros(count + 1, dtype=ENTRY)
        self.record = RoadLog(logged, passages, halts, drives, heap, np.zeros(4, dtype=np.int64))
        self._items_used = 0

    def remaining(self, agent: int) -> Records:
        return self.state.items[self.state.agents["item"][agent] : self.state.agents["end"][agent]]

    def assign(self, some: Any, items: list[Item], start: Floats | float) -> None:
        """Replace the itinerary of one agent or several. Those off the road take it up at `start`."""
        if self._items_used + len(items) > len(self.state.items):
            self._compact(len(items))
        agents = self.state.agents
        self.state.items[self._items_used : self._items_used + len(items)] = items
        agents["item"][some], agents["end"][some] = self._items_used, self._items_used + len(items)
        self._items_used += len(items)
        off_road = (agents["link"][some] < 0) & (agents["bound_for"][some] < 0)
        agents["due"][some] = np.where(off_road, start, agents["due"][some])

    def _compact(self, wanted: int) -> None:
        agents = self.state.agents
        size = self._items_used + 1
        readers = np.cumsum(np.bincount(agents["item"], minlength=size) - np.bincount(agents["end"], minlength=size))
        live = readers[:-1] > 0
        before = np.concatenate([[0], np.cumsum(live)])
        agents["item"], agents["end"] = before[agents["item"]], before[agents["end"]]
        kept = self.state.items[: self._items_used][live]
        self._items_used = len(kept)
        self.state = self.state._replace(items=np.resize(kept, 4 * (len(kept) + wanted) + len(agents)))

    def run(self, until: float) -> None:
        logged = self.state.agents[: self.record.agents]
        room = int((logged["end"] - logged["item"]).sum()) + 2 * len(logged)
        for name, count in zip(_LOGS, self.record.counts, strict=False):
            if count + room > len(log := getattr(self.record, name)):
                self.record = self.record._replace(**{name: np.resize(log, 2 * (count + room))})  # type: ignore[arg-type]
        run(self.state, self.record, until)

    def log(self, name: str) -> Records:
        """The passages, halts or drives so far."""
        return np.asarray(getattr(self.record, name)[: self.record.counts[_LOGS.index(name)]])

    def save(self) -> Saved:
        """Gather all that changes in a run, under the keys of the checkpoint's format."""
        return {
            "items_used": self._items_used,
            **saved_fields("roads", self.state, (*_MOVING, "items", "heads")),
            **saved_fields("record", self.record, (*_LOGS, "heap", "counts")),
        }

    def restore(self, saved: Saved) -> None:
        self._items_used = saved["items_used"]
        self.state = restored_fields(saved, "roads", self.state, (*_MOVING, "items"))
        self.record = restored_fields(saved, "record", self.record, (*_LOGS, "heap", "counts"))

    def traffic(self) -> Ints:
        """Per link: the vehicles on it, or waiting to start onto it."""
        links = self.state.links
        return np.asarray(links["entered"] - links["left"] + links["starting"])

    def predict(self, now: float, horizon: float) -> Floats:
        """Each link's mean time for the vehicles on it within the horizon, if all keep to their itineraries.

        One that is still on it at the end counts with its time so far, and at least the free-flow time.
        """
        future = self.state._replace(**{name: getattr(self.state, name).copy() for name in _MOVING})
        run(future, self.record._replace(agents=0), now + horizon)
        links = future.links
        before = self.state.links
        on_road = future.agents[future.agents["link"] >= 0]
        so_far = np.maximum(now + horizon - on_road["entry"], links["time"][on_road["link"]])
        seconds = links["seconds"] - before["seconds"] + np.bincount(on_road["link"], so_far, len(links))
        mean = seconds / np.maximum(links["entered"] - before["left"], 1)
        return np.where(mean > links["time"] + 1e-6, mean, links["time"])

    def congestion(self, since: float) -> float | None:
        """The mean, over the links and the measured span, of the excess over free flow, as a share of it."""
        links = self.state.links[self.state.links["time"] > 0]
        seconds = self.state.measured_until - max(since, self.state.measured_from)
        return float((links["excess"] / links["time"]).mean() / seconds) if len(links) and seconds > 0 else None

    def gridlock(self) -> dict[str, Any] | None:
        """Find the circle of full links that has left vehicles stuck after a run to the end, if there is one."""
        agents = self.state.agents
        ends = self.state.ends
        stuck = agents[agents["bound_for"] >= 0]
        if not len(stuck):
            return None
        link = int(stuck["bound_for"][0])
        seen = []
        while link not in seen:
            seen.append(link)
            link = int(agents["bound_for"][ends[link, ON, 0]])
        circle = seen[seen.index(link) :]
        nodes = self._network.internal.ids.values[self.state.heads[[circle[-1], *circle]]].tolist()
        count = np.count_nonzero((agents["link"] >= 0) | (agents["bound_for"] >= 0))
        since = float(self.state.links["last_entry"][circle].max())
        message = (
            f"Gridlock from {since:,.0f} s: the edges {' > '.join(map(str, nodes))} are full and wait for each other, "
            f"and {count:,} vehicles are stuck. Lower the demand, or check these edges' capacities."
        )
        return {"time": since, "nodes": nodes, "vehicles": count, "message": message}

    def launch(self, first: int, ends: Ints, departures: Floats) -> None:
        """Send the agents from `first` on between their pairs of nodes, on the fastest free-flow paths."""
        network = self._network.internal
        finder = PathFinder(network.links, len(network.ids), network.travel)
        pairs, pair_of, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(pair_of, kind="stable"), np.cumsum(counts)[:-1])
        for (source, target), agents in zip(pairs.tolist(), members, strict=False):
            self.assign(first + agents, link_items(finder.fastest(source, target)), departures[agents])
