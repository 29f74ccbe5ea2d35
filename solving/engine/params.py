"""The engine's tuning constants, in one frozen record. They change its speed and reach, but never make a bound false.

Tolerances for rounding stand beside the algebra that needs them, and a pricer's stages in that pricer.
A `share` is one of the time that is left when its step begins.
"""

from typing import NamedTuple

from fleetform.jit import thread_count
from fleetform.solving.solvers.settings import SolverSettings


class LpParams(NamedTuple):
    # When this many columns a request enter, and the simplex needs more than its steps, the interior method takes over.
    many_entering: float = 0.2
    free_steps: int = 1000
    steps_per_request: int = 2
    # Under a box, the LP holds so many columns, and so many more for each request.
    least_held: int = 1500
    held_per_request: int = 6
    overfull: float = 1.4  # the simplex, which idle columns slow less, holds up to so many times that
    # While the LP pays for artificial variables that it could avoid, the big-M is raised by this factor, so often.
    big_m_growth: float = 100.0
    most_big_m_raises: int = 3
    perturbs_before_branching: bool = True  # at the root. The LPs of a tree never are


class GenerationParams(NamedTuple):
    share: float = 0.7
    share_for_a_count: float = 0.3  # of the requests rejected, or of the vehicles
    share_for_the_trial: float = 0.12  # which shows whether the forward pricer is within reach
    share_before_a_bound: float = 0.4
    share_of_a_stage: float = 0.4  # of the time until then
    patience: int = 8  # a stage ends after so many searches in a row that move neither the LP nor the Lagrangian
    worth_a_search: float = 0.5  # an exact one, if a beam leaves hope of closing so much of the way to the LP
    later_nearby: int = 8  # once there is a bound, routes are sought near only so many of those that the LP uses
    most_cuts: int = 256
    cuts_per_request: float = 1.5  # if that is more, as far as the pricer has room
    rounds_to_fill: int = 8
    most_cut_rounds: int = 40
    cut_rounds_per_bound: int = 3
    # Between those, routes are priced until a search moves the LP by less than this much of the gap.
    rough: float = 0.03
    # Without a time limit, a pricer that may be out of reach gets so many seconds, and more for each request.
    own_seconds: float = 30.0
    own_seconds_per_request: float = 0.3
    most_own_seconds: float = 300.0


class BoxParams(NamedTuple):
    first_width: float = 0.15  # half of it, in mean prizes
    least_width: float = 0.001
    widening: float = 1.25
    narrowing: float = 0.7
    binding: float = 0.01  # the box holds the LP back if that covers so many requests less or more than once


class ScalingParams(NamedTuple):
    first_scale: float = 0.3
    shrinking: float = 0.55  # a step leaves at least this much of what the scale lacks of 1,
    nearly_one: float = 0.98  # unless it comes as near as this
    least_step: float = 0.005
    of_the_time: float = 0.6  # the next search is meant to take at most so much of what is left
    of_the_memory: float = 0.75


class EnumerationParams(NamedTuple):
    share_of_a_round: float = 0.4
    most_rounds: int = 8
    lowering: float = 4.0  # where the routes are too many, their ceiling is divided by this
    margin: float = 0.2  # cuts on a thin pool promise too much, so it reaches further by this much of a request's cost
    # The pool has room for at least and at most so many columns a row, whatever `max_groups` is.
    least_columns: int = 10_000  # in all
    least_room: int = 20
    most_room: int = 2000


class ArcFixingParams(NamedTuple):
    share: float = 0.2
    first_gap: float = 2.0  # it is tried once the gap is below so many requests' mean cost,
    shrinking: float = 0.75  # and again whenever the gap is down to this much
    most_listed: int = 20_000  # a node with no more routes left is solved on their list
    share_for_a_list: float = 0.3
    fewer_listed: float = 0.25  # if that has failed, a list must be so much shorter from then on


class CutParams(NamedTuple):
    share: float = 0.3  # no round starts later, so that time remains to find a solution
    most_rounds: int = 30
    # Cutting ends when a round closes less than this much of what all rounds have closed. The tree cuts too.
    stall: float = 0.001
    stall_before_branching: float = 0.001
    slack: float = 0.1  # a cut with more slack leaves the LP
    least_violation: float = 0.03
    most_per_row: int = 6
    noise: float = 0.3  # random amounts up to this steer the searches for cuts apart


class DiveParams(NamedTuple):
    share: float = 0.5
    crowd: int = 500  # with more fractional columns, and over half as many as requests, the LP is rounded instead
    nearly_whole: float = 0.7
    fixed_at_once: float = 0.05  # of the fractional columns, at most
    worth_rounding_up: float = 0.3
    most_integers: int = 200  # of a user's variables, it fixes at most so many


class ComponentParams(NamedTuple):
    usable_per_row: int = 50  # the columns of least reduced cost that a component may use
    first_per_row: int = 3  # and those that its LP starts with
    most_nodes: int = 60
    most_nodes_if_poor: int = 200
    exact_part: float = 0.25  # reduced costs are exact up to this much of the largest that a usable column may have


class FirstOrderParams(NamedTuple):
    """Costs and softenings are in units: the mean cost of a request in the first plan."""

    least_columns: int = 30_000  # in a master, for the method to be tried
    least_requests: int = 200
    if_vehicles_are_short: float = 5.0  # it then takes so many times the requests, since the duals have far to go
    # The simplex takes over if so many steps, and more for each request, solve the LP on the core.
    free_steps: int = 1000
    steps_per_request: float = 2.2
    most_fractional: int = 1400  # and no more of its columns are fractional than this
    least_unit: float = 0.02  # of the dearest column
    first_duals: float = 0.7  # of the requests' shares in the first plan
    first_softening: float = 0.14
    softening_for_new_columns: float = 0.06
    last_softening: float = 0.0025
    cooling: float = 0.7
    warming: float = 2.0  # after a round of cuts
    sharpening: tuple[float, ...] = (1.0, 0.55, 0.3, 0.15)  # for a bound, the softening falls to these shares of itself
    sweeps: int = 80
    sweeps_with_cuts: int = 250
    box: float = 3.0  # a dual rises by at most so many softenings on one core, or twice as far as when it was last held
    least_box: float = 0.2
    reach: float = 12.0  # the core has reduced costs of up to so many softenings,
    least_reach: float = 0.03  # or this
    entering: int = 8  # columns for each row
    exact_below: float = 0.3  # a bound's reduced costs have the cuts counted in up to this
    # The bound and the plan take turns side by side, in which they make so many rounds of cuts, and of neighbourhoods
    # that cover each request once.
    cut_rounds: int = 3
    visits: float = 4.0
    diving_turns: tuple[int, ...] = (2, 5)  # a new dive follows these, and the last with cuts,
    idle_before_a_dive: int = 2  # and so many in a row in which the plan has stalled
    cut_stall: float = 0.015  # the cuts have stalled when a turn adds less than this much to what they have gained,
    stall: float = 0.01  # and the plan when one closes less than this much of the gap
    patience: int = 4  # for the plan, so many turns in a row


class SmoothedGenerationParams(NamedTuple):
    """Costs and softenings are in the units of `FirstOrderParams`."""

    least_requests: int = 500
    share: float = 0.55
    share_of_the_beams: float = 0.5
    beams: tuple[int, ...] = (30, 30, 30, 100, 100, 100, 300, 300)
    sampled_below: float = 0.15  # a beam's routes enter the pool up to this reduced cost
    rise: float = 0.25  # of a request's dual, from one beam to the next
    rough_softening: float = 0.02  # between the beams
    margin: float = 0.005  # of the exact search's duals above the LP's
    listed_below: float = 0.1  # it also lists the routes up to this reduced cost, of which plans are made
    # Each exact search has a share of the duals waived, and comes after so many rounds of cuts.
    exact_rounds: tuple[tuple[float, int], ...] = ((0.015, 0), (0.004, 0), (0.0, 0), (0.0, 4), (0.0, 4))
    growth_per_round: float = 6.0  # the next follows if the time left is so many times the last one's,
    spare_time: float = 2.5  # or so many, once nothing is waived
    quick: float = 0.01  # the exact LP and enumeration follow if a search takes no more of the time than this


class SmoothedDiveParams(NamedTuple):
    softening: float = 0.01
    first_sweeps: int = 30
    sweeps: int = 10
    nearly_whole: float = 0.95
    fixed_at_once: float = 0.02  # of the sum of the other columns' values
    per_request: int = 15  # the columns of least reduced cost in a dive on the whole master
    requests: int = 45  # in a neighbourhood,
    per_freed_request: int = 40  # whose dive has at most so many columns
    noise: float = 0.013  # on their costs
    noise_on_the_whole: float = 0.002


class NeighbourhoodParams(NamedTuple):
    usable_per_request: int = 200  # the columns of least reduced cost to choose from
    telling_per_request: int = 20  # and those that say which rows are related
    small_per_row: int = 8  # each row's best columns with one request are usable too, and those with two


class FixAndOptimiseParams(NamedTuple):
    share: float = 0.9
    share_for_any_solution: float = 0.3
    requests: int = 200  # in a neighbourhood
    least_requests: int = 401  # in the master, for it to be worth the time
    easy_mip_per_request: float = 2  # with no more columns left that could matter, the solver is quicker
    cut_rounds: int = 6
    least_patience: int = 4
    # To break a user's row costs at least so many times its dual. Each neighbourhood moves that by one step.
    least_price: float = 1.5
    price_step: float = 1.1


class TreeParams(NamedTuple):
    share: float = 0.8
    # With more requests or fractional columns, the tree would have too many gaps to close at once.
    most_requests: int = 1000
    most_fractional: int = 300
    most_nodes: int = 2000
    first_columns_per_request: int = 3
    cut_rounds_at_the_root: int = 3
    cut_rounds: int = 2
    # A solution is sought at this open node, and then each time the open nodes have grown by the factor.
    first_heuristic: int = 2
    heuristic_growth: float = 1.6
    least_gain: float = 0.2  # of the allowed gap: a smaller gain is not worth a search


class StrongBranchingParams(NamedTuple):
    most_candidates: int = 12
    patience: int = 6  # no more are looked at after the best so far
    simplex_steps: int = 60
    # As parts of what a node lacks to be closed: gains count only between the first two, and the third is a guess.
    least_gain: float = 0.01
    most_gain: float = 1.1
    guessed_gain: float = 0.3
    trials_for_a_mean: int = 10  # after so many, their mean pseudo-cost is the guess
    on_one_row: float = 3.0  # such a candidate tends to gain so many times what one on a pair does


class PricedTreeParams(NamedTuple):
    share_for_the_vehicles: float = 0.3
    near_a_count: float = 0.05  # if their LP lacks less than this much of a vehicle, a tree follows
    share_for_their_tree: float = 0.75
    nodes_for_a_count: int = 10  # of requests or vehicles: without costs, the LP seldom rises by branching
    most_pairs: int = 48  # decisions on pairs, on the way to one node. Each takes a cut's place in the pricer
    cut_rounds: int = 2  # at each node below the root
    stall: float = 0.02  # cutting gives way to branching when a round closes less than this much of the gap,
    most_growth: float = 5.0  # or when the cuts have made a search so many times as large,
    most_memory: float = 0.02  # and it takes more than this share of its limit
    last_of_the_gap: float = 0.005  # the bound of such a root then follows its LP to within this much of the gap
    first_width: float = 0.05  # of a node's box, around its parent's duals
    columns_per_request: int = 30  # for strong branching
    strong_branching: StrongBranchingParams = StrongBranchingParams(most_candidates=20, patience=10, simplex_steps=200)


class MipParams(NamedTuple):
    first_columns_per_request: int = 5
    growth: int = 3  # from one restricted MIP to the next
    most_columns: int = 2_000_000


class EngineParams(NamedTuple):
    """One record for each part of the engine, and which parts run."""

    branches: bool = True  # our own tree has its turn before the solver
    smooths: bool = True  # a large packing goes to the first-order method first
    always_solves_mip: bool = False  # the solver has its turn even once the gap is closed
    threads: int = 1
    share_for_a_count: float = 0.6  # on the pool: of the requests rejected, or of the vehicles
    share_after_pricing: float = 1.0  # for the pool, where a caller has a use for the rest

    lp: LpParams = LpParams()
    generation: GenerationParams = GenerationParams()
    box: BoxParams = BoxParams()
    scaling: ScalingParams = ScalingParams()
    enumeration: EnumerationParams = EnumerationParams()
    arc_fixing: ArcFixingParams = ArcFixingParams()
    cuts: CutParams = CutParams()
    dive: DiveParams = DiveParams()
    components: ComponentParams = ComponentParams()
    first_order: FirstOrderParams = FirstOrderParams()
    smoothed_generation: SmoothedGenerationParams = SmoothedGenerationParams()
    smoothed_dive: SmoothedDiveParams = SmoothedDiveParams()
    neighbourhoods: NeighbourhoodParams = NeighbourhoodParams()
    fix_and_optimise: FixAndOptimiseParams = FixAndOptimiseParams()
    tree: TreeParams = TreeParams()
    strong_branching: StrongBranchingParams = StrongBranchingParams()
    priced_tree: PricedTreeParams = PricedTreeParams()
    mip: MipParams = MipParams()


DEFAULT = EngineParams()


def params_for(solver: SolverSettings) -> EngineParams:
    """A solver that the user has chosen solves every restricted MIP, and so does the branching."""
    params = DEFAULT._replace(threads=thread_count(solver.threads))
    return params if solver.is_default else params._replace(branches=False, always_solves_mip=True)


def params_for_a_batch(solver: SolverSettings) -> EngineParams:
    """Most of a batch's LP is whole from the start, so it pays to leave the rest to the tree soon."""
    params = params_for(solver)
    cuts = params.cuts._replace(stall_before_branching=0.02)
    return params._replace(cuts=cuts, lp=params.lp._replace(perturbs_before_branching=False))


def params_for_long_routes(solver: SolverSettings) -> EngineParams:
    """Long routes need most of the time for a bound. Their columns are so dense that a solver branches better."""
    params = params_for(solver)
    generation = params.generation._replace(share=0.92, share_for_a_count=0.2)
    return params._replace(branches=False, smooths=False, generation=generation)
