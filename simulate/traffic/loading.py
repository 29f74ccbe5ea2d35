"""A network loaded with agents: runs the link transmission model, predicts link times, and finds gridlock."""

from typing import Any

import numpy as np

from fleetform.jit import Floats, Ints, Records, read_only
from fleetform.network import Network
from fleetform.network.roads.capacity import storage
from fleetform.network.travel.heap import ENTRY
from fleetform.network.travel.paths import PathFinder
from fleetform.routing.problem import ACTION, Problem
from fleetform.simulate.checkpoint_format import Saved, restored
from fleetform.simulate.traffic.itinerary import ITEM, Item, link_items
from fleetform.simulate.traffic.transmission import AGENT, DRIVE, HALT, LINK_STATE, ON, PASSAGE, Record, RoadState, run

_MOST_STORAGE = 50_000_000


class Loading:
    """The first `logged` agents leave a record. Without flow capacities, nothing ever queues.

    `problem` is for agents that halt to serve its requests.
    """

    def __init__(
        self,
        network: Network,
        capacity: Floats | None,
        agents: int,
        logged: int,
        problem: Problem | None = None,
        measured: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self._network = network
        links = np.zeros(len(network.internal.links), dtype=LINK_STATE)
        links["time"], links["last_entry"], links["last_exit"] = network.internal.links["time"], -np.inf, -np.inf
        if capacity is not None:
            held = storage(network, capacity)
            # Links of a huge capacity, such as connectors, never fill.
            links["headway"], links["storage"] = 3600 / capacity, np.where(held > _MOST_STORAGE / len(held), 0, held)
            links["ring"] = np.cumsum(links["storage"]) - links["storage"]
        people = np.zeros(agents, dtype=AGENT)
        people["due"], people["link"], people["bound_for"] = np.inf, -1, -1
        self.state = RoadState(
            links=links,
            exits=np.zeros(links["storage"].sum()),
            ends=np.full((len(links), 3, 2), -1),
            agents=people,
            behind=np.full((agents, 3), -1),
            items=np.zeros(1024, dtype=ITEM),
            heads=network.internal.links["target"].copy(),
            actions=problem.actions if problem else read_only(np.zeros(0, dtype=ACTION)),
            stop_time=problem.stop_time if problem else 0.0,
            measured_from=float(measured[0]),
            measured_until=float(measured[1]),
        )
        passages, halts, drives = (np.zeros(0, dtype=kind) for kind in (PASSAGE, HALT, DRIVE))
        heap = np.zeros(agents + 1, dtype=ENTRY)
        self.record = Record(logged, passages, halts, drives, heap, np.zeros(4, dtype=np.int64))
        self._items_used = 0

    def remaining(self, agent: int) -> Records:
        return self.state.items[self.state.agents["item"][agent] : self.state.agents["end"][agent]]

    def assign(self, agents: Any, items: list[Item], start: Floats | float) -> None:
        """Replace the itinerary of one agent or several. Those off the road take it up at `start`."""
        if self._items_used + len(items) > len(self.state.items):
            self._compact(len(items))
        people = self.state.agents
        self.state.items[self._items_used : self._items_used + len(items)] = items
        people["item"][agents], people["end"][agents] = self._items_used, self._items_used + len(items)
        self._items_used += len(items)
        off_road = (people["link"][agents] < 0) & (people["bound_for"][agents] < 0)
        people["due"][agents] = np.where(off_road, start, people["due"][agents])

    def _compact(self, wanted: int) -> None:
        people = self.state.agents
        edges = np.bincount(people["item"], minlength=self._items_used + 1) - np.bincount(
            people["end"], minlength=self._items_used + 1
        )
        live = np.cumsum(edges)[: self._items_used] > 0
        before = np.concatenate([[0], np.cumsum(live)])
        people["item"], people["end"] = before[people["item"]], before[people["end"]]
        kept = self.state.items[: self._items_used][live]
        self._items_used = len(kept)
        self.state = self.state._replace(items=np.resize(kept, 4 * (len(kept) + wanted) + len(people)))

    def run(self, until: float) -> None:
        logged = self.state.agents[: self.record.agents]
        room = int((logged["end"] - logged["item"]).sum()) + 2 * len(logged)
        for name, count in zip(("passages", "halts", "drives"), self.record.counts, strict=False):
            if count + room > len(log := getattr(self.record, name)):
                self.record = self.record._replace(**{name: np.resize(log, 2 * (count + room))})  # type: ignore[arg-type]
        run(self.state, self.record, until)

    def log(self, name: str) -> Records:
        """The passages, halts or drives so far."""
        return np.asarray(getattr(self.record, name)[: self.record.counts[("passages", "halts", "drives").index(name)]])

    def save(self) -> Saved:
        """All that changes in a run. The keys are those of the checkpoint's format."""
        return {
            "items_used": self._items_used,
            "roads.links": self.state.links,
            "roads.exits": self.state.exits,
            "roads.ends": self.state.ends,
            "roads.agents": self.state.agents,
            "roads.behind": self.state.behind,
            "roads.items": self.state.items,
            "roads.heads": self.state.heads,
            "record.passages": self.record.passages,
            "record.halts": self.record.halts,
            "record.drives": self.record.drives,
            "record.heap": self.record.heap,
            "record.counts": self.record.counts,
        }

    def restore(self, saved: Saved) -> None:
        fresh = self.save()

        def array(key: str) -> Records:
            return restored(saved, key, like=fresh[key])

        self._items_used = saved["items_used"]
        self.state = self.state._replace(
            links=array("roads.links"),
            exits=array("roads.exits"),
            ends=array("roads.ends"),
            agents=array("roads.agents"),
            behind=array("roads.behind"),
            items=array("roads.items"),
        )
        self.record = self.record._replace(
            passages=array("record.passages"),
            halts=array("record.halts"),
            drives=array("record.drives"),
            heap=array("record.heap"),
            counts=array("record.counts"),
        )

    def traffic(self) -> Ints:
        """Per link: the vehicles on it, or waiting to start onto it."""
        links = self.state.links
        return np.asarray(links["entered"] - links["left"] + links["starting"])

    def predict(self, now: float, horizon: float) -> Floats:
        """Each link's mean time for the vehicles on it within the horizon, if all keep to their itineraries.

        One that is still on it at the end counts with its time so far, and at least the free-flow time.
        """
        mutable = ("links", "exits", "ends", "agents", "behind")
        future = self.state._replace(**{name: getattr(self.state, name).copy() for name in mutable})
        run(future, self.record._replace(agents=0), now + horizon)
        links, before = future.links, self.state.links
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
        """After a run to the end: the circle of full links that left vehicles stuck, if any."""
        people, ends = self.state.agents, self.state.ends
        stuck = people[people["bound_for"] >= 0]
        if not len(stuck):
            return None
        link, seen = int(stuck["bound_for"][0]), []
        while link not in seen:
            seen.append(link)
            link = int(people["bound_for"][ends[link, ON, 0]])
        circle = seen[seen.index(link) :]
        nodes = self._network.internal.ids.values[self.state.heads[[circle[-1], *circle]]].tolist()
        count = np.count_nonzero((people["link"] >= 0) | (people["bound_for"] >= 0))
        since = float(self.state.links["last_entry"][circle].max())
        message = (
            f"Gridlock from {since:,.0f} s: the links {' > '.join(map(str, nodes))} are full and wait for each other, "
            f"and {count:,} vehicles are stuck. Lower the demand, or check these links' capacities."
        )
        return {"time": since, "nodes": nodes, "vehicles": count, "message": message}

    def launch(self, first: int, ends: Ints, departures: Floats) -> None:
        """Send the agents from `first` on between their pairs of nodes, on the fastest free-flow paths."""
        finder = PathFinder(
            self._network.internal.links, len(self._network.internal.ids), self._network.internal.travel
        )
        pairs, pair_of, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(pair_of, kind="stable"), np.cumsum(counts)[:-1])
        for (source, target), agents in zip(pairs.tolist(), members, strict=False):
            self.assign(first + agents, link_items(finder.fastest(source, target)), departures[agents])
