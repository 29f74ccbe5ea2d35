"""The link transmission model (Han, Eve and Friesz 2019), for whole vehicles and from event to event.

With free-flow time T, capacity Q and storage N, a link's n-th vehicle

    enters no sooner than 1/Q after the one before, and 3T after vehicle n - N has left,
    leaves no sooner than 1/Q after the one before, and T after it entered.

Those are the model's limits on the cumulative counts at both ends of a link. There is no time step, so every link
keeps its own travel time. Vehicles leave in order: one that cannot go on holds up all behind it. Approaches to a link
are served first come, first served, and vehicles that start onto it wait in a point queue, which is one approach.

An agent works through an itinerary of links and halts. It halts off the road.
"""

from typing import Any, NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.roads.capacity import WAVE
from fleetform.network.travel.heap import pop, push
from fleetform.routing.schedule import arrive, serve
from fleetform.simulate.traffic.itinerary import PICKUP, TURN, is_action, is_link

# The entries of `RoadLog.counts`.
PASSAGES, HALTS, DRIVES, IN_HEAP = range(4)
# The three queues of a link: the vehicles on it, those next in line to enter, and those waiting to start onto it.
ON, ENTERING, STARTING = range(3)
LINK_STATE = np.dtype(
    [(name, "f8") for name in ("time", "headway", "last_entry", "last_exit", "seconds", "excess")]
    + [(name, "i8") for name in ("storage", "ring", "entered", "left", "starting")],
    align=True,
)
AGENT = np.dtype(
    [(name, "f8") for name in ("due", "entry", "ready", "boarding", "leg_start")]
    + [(name, "i8") for name in ("item", "end", "link", "bound_for", "node", "leg_links", "leg_tag", "leg_load")],
    align=True,
)
PASSAGE = np.dtype([("agent", "i4"), ("link", "i4"), ("enter", "f8"), ("leave", "f8")], align=True)
HALT = np.dtype([("agent", "i4"), ("tag", "i4"), ("time", "f8")], align=True)
DRIVE = np.dtype(
    [(name, "i4") for name in ("agent", "links", "tag", "load")] + [("start", "f8"), ("end", "f8")], align=True
)


class RoadState(NamedTuple):
    """The links and the agents. An agent is `due` to act at a time, or waits for another.

    An agent is on a `link`, and in line to enter the one that it is `bound_for`. Either may be -1.
    A link's last `storage` exit times are in `exits`, from its `ring` on; a storage of 0 is unlimited.
    `ends[link, queue]` has a queue's first and last agent, and `behind[agent, queue]` the next.
    """

    links: Records
    exits: Floats
    ends: Ints
    agents: Records
    behind: Ints
    items: Records
    heads: Ints  # per link: the node at its end
    actions: Records  # the problem's, which the halts name
    stop_time: float
    measured_from: float  # `excess` is integrated between these times
    measured_until: float


class RoadLog(NamedTuple):
    """What the first `agents` agents did. `counts` has the passages, halts and drives logged, and the heap's size."""

    agents: int
    passages: Records
    halts: Records
    drives: Records
    heap: Records
    counts: Ints


@kernel
def run(state: RoadState, record: RoadLog, until: float) -> None:
    """Do all that is due up to this time, but take no turn at that very moment: a new plan may yet change it."""
    record.counts[IN_HEAP] = 0
    for agent in range(len(state.agents)):
        if state.agents[agent].due <= until:
            _schedule(state, record, agent, state.agents[agent].due)
    while record.counts[IN_HEAP] and record.heap[0].time <= until:
        now = record.heap[0].time
        agent = record.heap[0].node
        record.counts[IN_HEAP] = pop(record.heap, record.counts[IN_HEAP])
        state.agents[agent].due = np.inf
        if state.agents[agent].bound_for >= 0:
            _enter(state, record, agent, now)
        else:
            _go_on(state, record, agent, now, until)


@inline
def _schedule(state: RoadState, record: RoadLog, agent: int, time: float) -> None:
    state.agents[agent].due = time
    if time < np.inf:
        record.counts[IN_HEAP] = push(record.heap, record.counts[IN_HEAP], time, float(agent), agent)


@inline
def _join(state: RoadState, link: int, queue: int, agent: int) -> bool:
    """Put the agent at the end of a queue. True if it is the queue's first."""
    state.behind[agent, queue] = -1
    alone = state.ends[link, queue, 0] < 0
    if alone:
        state.ends[link, queue, 0] = agent
    else:
        state.behind[state.ends[link, queue, 1], queue] = agent
    state.ends[link, queue, 1] = agent
    return bool(alone)


@inline
def _shift(state: RoadState, link: int, queue: int) -> int:
    """Take off the queue's first agent, and return the next, or -1."""
    state.ends[link, queue, 0] = state.behind[state.ends[link, queue, 0], queue]
    return int(state.ends[link, queue, 0])


@kernel
def _go_on(state: RoadState, record: RoadLog, index: int, now: float, until: float) -> None:
    """Take the next steps of an agent that is first at the end of its link, or off the road."""
    agent = state.agents[index]
    while agent.item < agent.end:
        item = state.items[agent.item]
        if not is_link(item.link):
            _end_leg(state, record, index, now)
            if item.link != TURN:
                _come_off(state, record, index, now)
        time = max(now, item.earliest)
        if item.link == PICKUP:
            time = max(time, agent.boarding)
        elif is_link(item.link):
            time = max(time, agent.ready)
        if time > now:
            _schedule(state, record, index, time)
            return
        if is_link(item.link) and now == until:
            agent.due = now
            return
        agent.item += 1
        if is_link(item.link):
            _line_up(state, record, index, item, now)
            return
        if is_action(item.link):
            serve(agent, state.actions, state.stop_time, item.tag, now)
            if index < record.agents:
                halt = record.halts[record.counts[HALTS]]
                halt.agent = index
                halt.tag = item.tag
                halt.time = now
                record.counts[HALTS] += 1
    _end_leg(state, record, index, now)
    _come_off(state, record, index, now)


@inline
def _end_leg(state: RoadState, record: RoadLog, index: int, now: float) -> None:
    agent = state.agents[index]
    if agent.leg_links and index < record.agents:
        drive = record.drives[record.counts[DRIVES]]
        drive.agent = index
        drive.links = agent.leg_links
        drive.tag = agent.leg_tag
        drive.load = agent.leg_load
        drive.start, drive.end = agent.leg_start, now
        record.counts[DRIVES] += 1
    agent.leg_links = 0


@inline
def _come_off(state: RoadState, record: RoadLog, index: int, now: float) -> None:
    agent = state.agents[index]
    if agent.link >= 0:
        _leave(state, record, index, now)
        arrive(agent, state.stop_time, now)


@inline
def _line_up(state: RoadState, record: RoadLog, index: int, item: Any, now: float) -> None:
    agent = state.agents[index]
    link = item.link
    if not agent.leg_links:
        agent.leg_start = now
        agent.leg_tag = item.tag
        agent.leg_load = item.load
    agent.leg_links += 1
    agent.bound_for = link
    agent.node = state.heads[link]
    if agent.link < 0:
        # Of those that start onto a link from off the road, only the first is in line to enter it.
        state.links[link].starting += 1
        if not _join(state, link, STARTING, index):
            return
    if _join(state, link, ENTERING, index):
        _admit(state, record, link, now)


@kernel
def _admit(state: RoadState, record: RoadLog, index: int, now: float) -> None:
    """Give the first in line its time to enter, unless the link is full."""
    link = state.links[index]
    agent = state.ends[index, ENTERING, 0]
    if agent < 0 or state.agents[agent].due < np.inf or 0 < link.storage <= link.entered - link.left:
        return
    time = max(now, link.last_entry + link.headway)
    if 0 < link.storage <= link.entered:
        time = max(time, state.exits[link.ring + link.entered % link.storage] + WAVE * link.time)
    _schedule(state, record, agent, time)


@inline
def _enter(state: RoadState, record: RoadLog, index: int, now: float) -> None:
    agent = state.agents[index]
    number = agent.bound_for
    link = state.links[agent.bound_for]
    _shift(state, number, ENTERING)
    if agent.link >= 0:
        _leave(state, record, index, now)
    else:
        link.starting -= 1
        starter = _shift(state, number, STARTING)
        if starter >= 0:
            _join(state, number, ENTERING, starter)
    agent.link = number
    agent.bound_for = -1
    agent.entry = now
    link.entered += 1
    link.last_entry = now
    if _join(state, number, ON, index):
        _schedule(state, record, index, max(now + link.time, link.last_exit + link.headway))
    _admit(state, record, number, now)


@kernel
def _leave(state: RoadState, record: RoadLog, index: int, now: float) -> None:
    agent = state.agents[index]
    number = agent.link
    link = state.links[agent.link]
    if link.storage:
        state.exits[link.ring + link.left % link.storage] = now
    link.left += 1
    link.last_exit = now
    link.seconds = link.seconds + now - agent.entry
    if index < record.agents:
        passage = record.passages[record.counts[PASSAGES]]
        passage.agent = index
        passage.link = number
        passage.enter = agent.entry
        passage.leave = now
        record.counts[PASSAGES] += 1
    follower = _shift(state, number, ON)
    # Until the next one enters, a vehicle that entered would leave no sooner than this one: its excess falls linearly.
    excess = now - agent.entry - link.time
    span = min(
        excess,
        state.measured_until - agent.entry,
        state.agents[follower].entry - agent.entry if follower >= 0 else excess,
    )
    early = max(state.measured_from - agent.entry, 0.0)
    link.excess += max(span - early, 0.0) * (excess - (span + early) / 2)
    if follower >= 0:
        _schedule(state, record, follower, max(state.agents[follower].entry + link.time, now + link.headway))
    agent.link = -1
    _admit(state, record, number, now)
