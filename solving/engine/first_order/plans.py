"""Plans from smoothed dives: one on the whole master, and then one in neighbourhood after neighbourhood."""

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Floats, Ints
from fleetform.solving.engine.first_order.dive import dive
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.lp.columns import Columns, packed
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.primal.neighbourhoods import Neighbourhoods, least

# A route without any reduced cost is as likely to open a neighbourhood as one with so many units.
_LEAST_WEIGHT = 0.003


class Planner:
    """Finds plans by one bound's duals. It never changes, so threads can share it."""

    def __init__(self, packing: Packing, dual: DualBound, unit: float, params: EngineParams) -> None:
        self._packing = packing
        self._dual = dual
        self._unit = unit
        self._params = params.smoothed_dive
        self._neighbourhoods = Neighbourhoods(packing.master, dual.reduced, params.neighbourhoods)
        self._limits = packing.master.limits.astype(np.int64)
        self._without_cuts = dual.duals._replace(cuts=Cuts.none(len(self._limits)), of_cuts=np.empty(0))

    def dived(self, fallback: Ints, rng: np.random.Generator, deadline: float) -> Ints:
        """A new plan. Where that lacks a required request, the `fallback`'s column for it ousts what is in its way."""
        packing = self._packing
        master = packing.master
        usable = self._neighbourhoods.usable
        best = usable[least(self._dual.reduced[usable], self._params.per_request * master.requests)]
        best = np.union1d(best, self._neighbourhoods.small)
        duals = self._dual.duals
        noise = self._params.noise_on_the_whole * self._unit * rng.standard_normal(len(best))
        chosen = dive(packing, best, self._limits, duals, noise, self._unit, self._params, deadline)

        of_fallback = master.columns.take(fallback).incidence(len(self._limits))
        is_forced = np.zeros(len(fallback), dtype=np.bool_)
        while not expired(deadline):
            room = self._limits - master.use(chosen)
            chosen = np.append(chosen, self._filling(room, chosen[:0], None, deadline))
            is_lacking = packing.left_out(chosen) & packing.required
            is_needed = (of_fallback[: master.requests].T @ is_lacking > 0) & ~is_forced
            if not is_needed.any():
                return chosen
            is_forced |= is_needed
            chosen = packed(
                master.columns,
                np.append(fallback[is_forced], np.setdiff1d(chosen, fallback[is_forced])),
                self._limits.copy(),
            )
        return fallback

    def improved(self, chosen: Ints, visits: float, rng: np.random.Generator, deadline: float) -> Ints:
        """A plan no worse, after neighbourhoods that free each request about so often. They open where the gap lies."""
        master = self._packing.master
        size = self._params.requests
        for _ in range(1 + int(visits * master.requests / size)):
            if expired(deadline):
                break
            routes = master.columns.take(chosen)
            room = self._limits - np.bincount(routes.rows, minlength=len(self._limits))
            weights = self._shares_of_the_gap(chosen, routes, room)
            free = chosen[self._neighbourhoods.around(rng.choice(len(weights), p=weights), routes, size, rng)]
            other = self._filling(room + master.use(free), free, rng, deadline)
            chosen = np.union1d(np.setdiff1d(chosen, free), self._packing.with_better_parts(free, other, room))
        return chosen

    def _shares_of_the_gap(self, chosen: Ints, routes: Columns, room: Ints) -> Floats:
        """Per request: its part of its route's reduced cost; or a unit, if it is left out though its dual is low."""
        requests = self._packing.master.requests
        weights = np.zeros(len(room))
        of_routes = (self._dual.reduced[chosen] + _LEAST_WEIGHT * self._unit) / np.maximum(routes.sizes(), 1)
        weights[routes.rows] = np.repeat(of_routes, np.diff(routes.first))
        lost = np.clip(self._packing.price - self._dual.duals.rows[:requests], _LEAST_WEIGHT * self._unit, self._unit)
        weights = np.where(room[:requests] > 0, lost, weights[:requests])
        return np.asarray(weights / weights.sum())

    def _filling(self, room: Ints, free: Ints, rng: np.random.Generator | None, deadline: float) -> Ints:
        """Columns for this room, of the best usable ones that fit and those just freed. With `rng`, costs get noise."""
        params = self._params
        fitting = self._neighbourhoods.fitting(room)
        if rng:
            fitting = fitting[least(self._dual.reduced[fitting], params.per_freed_request * params.requests)]
        candidates = np.union1d(fitting, free)
        noise = params.noise * self._unit * rng.standard_normal(len(candidates)) if rng else 0.0
        return dive(self._packing, candidates, room, self._without_cuts, noise, self._unit, params, deadline)
