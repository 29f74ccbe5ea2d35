"""What the search works on: its fixed context, the present plan, and the means to take a step back.

Requests go by their rows here: their positions in `Context.requests`.
"""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.stops import STOP, Scratch, fill_stops
from fleetform.jit import Bools, Floats, Ints, Records, inline
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes

# The owner of a request that no vehicle has.
NOBODY = -1

TALLY = np.dtype(
    [
        ("random", "i8"),  # the state of the random numbers
        ("stamp", "i8"),  # counts the lists of vehicles offered
        ("touched", "i8"),  # the entries in use of `Work.touched`
        ("unsaved", "i8"),  # and of `Work.unsaved`
        ("removed", "i8"),  # and of `Work.removed`
        ("value", "f8"),  # the plan's cost and penalties
        ("best", "f8"),  # the least so far
    ],
    align=True,
)


class Context(NamedTuple):
    """The search's fixed data. A promised request's penalty is infinite, and a bundle's rows follow each other."""

    requests: Ints  # per row
    row_of: Ints  # per request of the problem, or -1
    penalty: Floats  # per row: of rejecting it
    leader: Ints  # per row: the first row of its bundle
    partners: Ints  # per row: the rows that it may well share a vehicle with, or -1
    classes: Ints  # per row: the classes of vehicles nearby, or -1
    class_of: Ints  # per vehicle
    first: Ints  # class c has the vehicles `members[first[c] : first[c + 1]]`
    members: Ints
    movable: Ints  # the rows that the search may take out or put in

    def only(self, rows: Bools, vehicles: Bools) -> "Context":
        """The context of a search that changes only these rows and vehicles, which no route may share with others."""
        members = self.members[vehicles[self.members]]
        return self._replace(
            partners=np.where(rows[self.partners], self.partners, np.int32(-1)),
            first=np.searchsorted(self.class_of[members], np.arange(len(self.first))),
            members=members,
            movable=np.flatnonzero(rows),
        )


class WorkingPlan(NamedTuple):
    routes: Routes
    costs: Floats  # per vehicle
    owner: Ints  # per row: its vehicle, or NOBODY
    stops: Records  # per vehicle: its route as `STOP` records,
    is_stale: Bools  # unless the route has changed since

    @classmethod
    def of(cls, routes: Routes, costs: Floats, owner: Ints) -> "WorkingPlan":
        stops = np.empty((len(costs), routes.room + 1), dtype=STOP)
        return cls(routes, costs, owner, stops, np.ones(len(costs), dtype=np.bool_))


class Work(NamedTuple):
    touched: Ints  # the vehicles that the step has changed
    is_touched: Bools
    before: Routes  # their routes as the step found them
    before_costs: Floats
    before_stops: Records
    was_stale: Bools
    best: Routes  # those of the best plan so far
    unsaved: Ints  # the vehicles changed since then
    is_unsaved: Bools
    removed: Ints  # the rows that the step is to insert
    keys: Floats  # by which these are sorted
    offered: Ints  # the vehicles to try for one row
    offered_at: Ints  # per vehicle: the last stamp at which it was offered
    spare: Ints  # per class: the member at which to start looking for an unused one
    scratch: Scratch
    tally: Records

    def with_room(self, room: int) -> "Work":
        """A copy with room for longer routes. Call it only between two steps."""
        stops = np.empty((len(self.touched), room + 1), dtype=STOP)
        best, before = self.best.copy(room), self.before.copy(room)
        return self._replace(best=best, before=before, before_stops=stops, scratch=Scratch.of(room))

    @classmethod
    def of(cls, context: Context, routes: Routes, value: float, seed: int) -> "Work":
        vehicles = len(routes.size)
        tally = np.zeros(1, dtype=TALLY)
        tally["random"] = seed
        tally["value"] = tally["best"] = value
        return cls(
            touched=np.empty(vehicles, dtype=np.int64),
            is_touched=np.zeros(vehicles, dtype=np.bool_),
            before=routes.copy(),
            before_costs=np.empty(vehicles),
            before_stops=np.empty((vehicles, routes.room + 1), dtype=STOP),
            was_stale=np.empty(vehicles, dtype=np.bool_),
            best=routes.copy(),
            unsaved=np.empty(vehicles, dtype=np.int64),
            is_unsaved=np.zeros(vehicles, dtype=np.bool_),
            removed=np.empty(len(context.requests), dtype=np.int64),
            keys=np.empty(len(context.requests)),
            offered=np.empty(vehicles, dtype=np.int64),
            offered_at=np.zeros(vehicles, dtype=np.int64),
            spare=context.first[:-1].copy(),
            scratch=Scratch.of(routes.room),
            tally=tally,
        )


@inline
def uniform(tallies: Records) -> float:
    """Draw a number from 0 to 1, by a linear congruential generator."""
    tally = tallies[0]
    tally.random = tally.random * 0x5851F42D4C957F2D + 0x14057B7EF767814F
    return float(((tally.random >> 24) & ((1 << 40) - 1)) / (1 << 40))


@inline
def below(tallies: Records, count: float) -> int:
    return int(uniform(tallies) * count)


@inline
def copy_route(source: Routes, target: Routes, vehicle: int) -> None:
    target.size[vehicle] = source.size[vehicle]
    for index in range(source.size[vehicle]):
        target.actions[vehicle, index] = source.actions[vehicle, index]


@inline
def touch(plan: WorkingPlan, work: Work, vehicle: int) -> None:
    """Save the vehicle's route so that the step can be taken back. Call this before any change to it."""
    if not work.is_touched[vehicle]:
        work.was_stale[vehicle] = plan.is_stale[vehicle]
        _copy_stops(plan.stops[vehicle], work.before_stops[vehicle], plan.routes.size[vehicle])
        copy_route(plan.routes, work.before, vehicle)
        work.before_costs[vehicle] = plan.costs[vehicle]
        work.is_touched[vehicle] = True
        work.touched[work.tally[0].touched] = vehicle
        work.tally[0].touched += 1
    plan.is_stale[vehicle] = True


@inline
def restore(plan: WorkingPlan, work: Work, vehicle: int) -> None:
    """Give a touched vehicle the route that the step found."""
    copy_route(work.before, plan.routes, vehicle)
    _copy_stops(work.before_stops[vehicle], plan.stops[vehicle], plan.routes.size[vehicle])
    plan.costs[vehicle] = work.before_costs[vehicle]
    plan.is_stale[vehicle] = work.was_stale[vehicle]


@inline
def has_changed(plan: WorkingPlan, work: Work, vehicle: int) -> bool:
    differs = plan.routes.size[vehicle] != work.before.size[vehicle]
    for index in range(plan.routes.size[vehicle]):
        differs |= plan.routes.actions[vehicle, index] != work.before.actions[vehicle, index]
    return bool(differs)


@inline
def _copy_stops(source: Records, target: Records, size: int) -> None:
    for index in range(size + 1):
        target[index] = source[index]


@inline
def refresh(problem: Problem, plan: WorkingPlan, vehicle: int) -> None:
    """Bring the vehicle's stops up to date."""
    if plan.is_stale[vehicle]:
        plan.is_stale[vehicle] = False
        fill_stops(problem, vehicle, plan.routes.actions[vehicle, : plan.routes.size[vehicle]], plan.stops[vehicle])


@inline
def bundle_end(context: Context, leader: int) -> int:
    end = leader + 1
    while end < len(context.leader) and context.leader[end] == leader:
        end += 1
    return end


@inline
def unused_member(context: Context, plan: WorkingPlan, work: Work, kind: int) -> int:
    """A vehicle of the class without a route, or else the next in turn; NOBODY if the class has none."""
    start = context.first[kind]
    stop = context.first[kind + 1]
    if stop - start <= 1:
        return int(context.members[start]) if stop > start else NOBODY
    place = work.spare[kind]
    # One step more than a full round, so that a class with no unused member moves on to the next.
    for _ in range(stop - start + 1):
        if not plan.routes.size[context.members[place]]:
            break
        place = place + 1 if place + 1 < stop else start
    work.spare[kind] = place
    return int(context.members[place])
