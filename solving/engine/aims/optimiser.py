"""Runs the engine for each aim in turn. `vga`, `routes`, recombination and the simulator's batches all use this."""

from contextlib import nullcontext
from pathlib import Path

from fleetform.heuristics.labelling.groups import Groups
from fleetform.solving.aims import Aim
from fleetform.solving.engine.aims.model import AimModel, CountModel, aim_rows
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.branch_and_price import BranchAndPrice
from fleetform.solving.engine.optimise import Engine
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.generation import generate
from fleetform.solving.engine.pricing.pricer import Pricer, PricerFeature
from fleetform.solving.engine.root import Root
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import Bounds, rounded_up
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of


class AimOptimiser:
    """An `Optimiser` over a pool. With a pricer, its bounds hold over all routes even if the pool lacks some."""

    def __init__(
        self,
        pool: Pool,
        pricer: Pricer[Groups] | None,
        solver: SolverSettings,
        watch: Stopwatch,
        params: EngineParams,
        *,
        plain: bool = False,
        write_model: Path | None = None,
    ) -> None:
        self.requests = pool.master.requests
        self.pool = pool
        self.score = pool.score
        self.served = pool.served
        self.cost_range = pool.cost_range
        self.most_saved = pool.most_saved
        self._pricer = pricer
        self._solver = solver
        self._watch = watch
        self._params = params
        self._write_model = write_model
        self._deadline = solver.deadline()
        self._engine = Engine(params, self._deadline, plain=plain)
        self._last: AimModel | None = None
        self._least_rejected = 0.0

    def fewest_rejections(self) -> Bounds:
        """Bound the rejections. With a pricer, a plan that meets the bound is sought only once costs are priced."""
        if not self._pricer:
            within = self._fewest_in_the_pool()
            return within if self.pool.is_complete else within._replace(cost=0)
        bounds = self._priced_count(Aim.fewest_rejections(self.requests), self._pricer)
        self._least_rejected = bounds.cost
        return bounds

    def minimise(self, aim: Aim) -> Bounds:
        if aim.per_vehicle and self._pricer:
            return self._priced_count(aim, self._pricer)
        model = self.model(aim)
        if aim.per_vehicle:
            return self._engine.optimise(model, None, share_of(self._deadline, self._params.share_for_a_count))
        searches: list[Bounds] = []

        def serves_more() -> bool:
            """Seek a plan that serves more. That costs more, so the bound and the pool are then worth making again."""
            rejected = self.score().rejected
            if not self._pricer or not aim.serves_first or rejected <= max(self._least_rejected, 0):
                return False
            searches.append(self._fewest_in_the_pool())
            model.follow_the_incumbent()
            return self.score().rejected < rejected

        bounds = self._engine.optimise(model, self._pricer, self._deadline, self._write_model, serves_more)
        return bounds.after(*searches)

    def model(self, aim: Aim) -> AimModel:
        """The aim's master model. The root knows one that it has just been cut for, and need not begin again."""
        if not self._last or self._last.aim != aim or self._last.master is not self.pool.master:
            self._last = AimModel(self.pool, aim, self._solver, self._watch, self._params)
        return self._last

    def _priced_count(self, aim: Aim, pricer: Pricer[Groups]) -> Bounds:
        """A bound on a number of requests or vehicles. Without costs, far too many routes tie to be enumerated."""
        model = self.model(aim)
        until = share_of(self._deadline, self._params.generation.share_for_a_count)
        with model.pricing():
            if PricerFeature.BRANCHES in pricer.features:
                beyond = BranchAndPrice(model, pricer, self._params, until).run(
                    self._params.priced_tree.nodes_for_a_count
                )
                bounds = Bounds(
                    beyond.everywhere, stopped_by=beyond.stopped_by, proved_by=beyond.proved_by, nodes=beyond.nodes
                )
            else:
                bounds = generate(model, pricer, self._params, until).bounds
        is_unlisted = bounds.stopped_by == "bound_stalled" and PricerFeature.ENUMERATES in pricer.features
        stopped_by = "max_groups" if is_unlisted else bounds.stopped_by
        return bounds._replace(cost=rounded_up(bounds.cost, whole=True), stopped_by=stopped_by)

    def _fewest_in_the_pool(self) -> Bounds:
        """Seek the plan that rejects fewest. The bound holds only within the pool."""
        deadline = share_of(self._deadline, self._params.share_for_a_count)
        root = self._engine.root(self.model(Aim.least_cost(most_rejected=0)))
        is_slow = root and root.serve_more(self.model(Aim.least_cost(self.score().rejected)), deadline)
        # One solve of such an LP could take all the time, and leave none for the cost.
        with root.lp.until(deadline) if root and is_slow else nullcontext():
            return self._prove_fewest(root, deadline)

    def _prove_fewest(self, root: Root | None, deadline: float) -> Bounds:
        approached = self._approach_fewest(root, deadline) if root else Bounds(cost=0)
        if self.score().rejected <= approached.cost:
            return approached
        proved = self._engine.on_the_pool(self.model(Aim.fewest_rejections(self.requests)), deadline)
        return proved._replace(cost=max(proved.cost, approached.cost)).after(approached)

    def _approach_fewest(self, root: Root, deadline: float) -> Bounds:
        """Raise a bound on the rejections until the LP can meet it, and seek a plan there.

        Rejections alone make a badly degenerate LP, so costs guide the search for columns and solutions.
        """
        least = 0
        while self.score().rejected > least:
            model = self.model(Aim.least_cost(most_rejected=least))
            dual = root.cut(model, deadline)
            if not root.lp.uses_artificials:
                root.dive(model, dual, deadline)
                if self.score().rejected > least and root.gap_to_branch_on(model, dual):
                    branched = self._branch_on_the_count(root, deadline)
                    return branched._replace(cost=max(least, branched.cost))
                break
            bound = root.lp.bound_for(aim_rows(self.pool, Aim.fewest_rejections(self.requests)))
            raised = int(rounded_up(max(bound, 0), whole=True))
            if raised <= least:
                break
            least = raised
        return Bounds(cost=least)

    def _branch_on_the_count(self, root: Root, deadline: float) -> Bounds:
        """A bound on the rejections, for when the LP can do with fewer than any plan that is known."""
        model = CountModel(self.pool, self._solver, self._watch, self._params)
        dual = root.cut(model, deadline)
        if dual.bound < model.cutoff():
            root.dive(model, dual, deadline)
        bound, nodes = root.branch(model, dual, deadline)
        return Bounds(model.least_rejected(bound), nodes=nodes)
