"""The tolerances and counts of the search, each with its reason. Limits are in percent, and gaps are shares of the
cost of the actions.
"""

import math
from dataclasses import dataclass, replace

# What counts as zero
SAFE_VIOLATION = 1e-5  # 1e-7 pu, a tenth of what the AC check tolerates
FLOW_NOISE = 1e-6  # what the power flow's tolerance leaves
COST_NOISE = 1e-9  # of the objective, for problems in which nothing is done
ROUNDING = 1e-12  # of a cost
NO_DECISION = 1e-7  # what the LP's tolerances can leave of a decision that a row holds at zero
LEAST_ORDER = 1e-4  # of what an element can give: 0.01 %, which is finer than any meter's class

# When to stop
GAP = 1e-3  # the most that a finished solve leaves
TIGHT_GAP = 2e-6  # the aim while iterations are cheap, which gives the paper's values to five decimals
VERTEX_GAP = 1e-10  # the same without samples, where a few more steps end on a vertex, with exact shadow prices
ROUGH_GAP = 1e-2  # enough to see which limits bind; with caps, the last percent only fits the samples' chance
SKETCH_GAPS = 5  # a sketch ends at this many times the final gap: it only has to show the spread at each limit
INTEGER_GAP = 1.5e-2  # with many breakers, the best schedule is up to this far from the bound
EASING = 3.0  # per iteration, once patience has run out: from the tight gap to the usual one in six
PATIENCE = {2_000: 40, 10_000: 10, math.inf: 5}  # iterations at the tight gap, by the limits times samples
NEARLY_SAFE = 1.0  # about as far as a cut predicts well
STATIONARY = 1e-2  # of the gap, or of a proven violation: a step that promises less is not worth a power flow
LAGGING = 0.5  # of the gap: where a step promises less and the gap is still open, it is the bound that lags
BOUND_EVERY = 2  # steps between LPs without the trust region, which are far from the last basis
MOST_FRUITLESS_STEPS = {False: 25, True: 10}  # that bring a safe point and the bound no nearer, by `Aim.is_hurried`
MOST_ITERATIONS = 300  # five times what the hardest stock grid takes

# The step
PENALTY = 1e5  # per percent of violation, in multiples of the dearest decision: more than any limit is worth
MERIT_WEIGHT = 2.0  # times a limit's multiplier; any factor above 1 makes the penalty exact
WEIGHT_MEMORY = 0.7  # per iteration; above a half, so that two points cannot each pass for better than the other
ACCEPTED = 0.01  # of the predicted decrease, which a step must achieve
WELL_PREDICTED = 0.75  # the same share, from which the trust region grows; the textbook's value
REMEMBERED_CENTRES = 5  # in the ratio test; with one, caps take up to twice the iterations
MARGIN = 0.5  # of what a limit's cuts lately missed, which makes about every other step safe
MARGIN_SHARE = 0.2  # of the gap, which the margins may cost
MISS_MEMORY = 0.25  # per iteration, so that a miss is forgotten within about three

# The trust region, in shares of a decision's range
LARGE_BLOCK = 10_000  # limits times samples, from which iterations are worth saving
FIRST_RADIUS_OF_CAPS = 0.2  # a cap's effect is badly predicted over more than this
FIRST_RADIUS = 0.5  # from the middle, shares that end between their bounds are found in half the steps
GROWTH = 1.3  # far below 2, so that a decision which grows and turns in turn still closes in
GROWS_AFTER = 3  # steps in a row that the radius has blocked; growing at once overshoots
NEWTON_DAMPING = 0.6  # the worth of one cap is uncertain, since the worst samples change with every step
LEAST_RESUMED = 0.03  # about what a tightened limit asks of the decisions that serve it
UNDOING = 0.95  # the cosine from which a step counts as going straight back
REOPENED = (0.03, 0.01, 0.003)  # in turn, where no step promises anything although the gap is open

# Cuts
HARMLESS_CLAIM = 1e-2  # sensitivities taken at one weighted case miss this much, and mending it only costs iterations
HARMLESS_MISS = 0.05  # of the gap; a function whose cuts miss less gets no new one
KEPT_CUTS = 100  # in a block, besides one for each decision, when the idle ones are dropped
SPARSE_FROM = 400  # decisions in a block; below that a dense row costs the LP next to nothing
SMALL_SENSITIVITY = 0.02  # of a cut's largest; on a tree, smaller ones belong to other branches
CURVATURE = 0.03  # per percent of violation; a rising voltage has about a third of this

# Stages
STAGE_PRICE = 1e3  # in the LP's units of money, so that the solver's tolerance is a small part of an objective
STAGE_SLACK = 1e-6  # of an objective, which it leaves to the next, so that more than one point is safe
ROOM_SLACK = 1e-3  # the same among envelopes, where a site on another phase moves a limit by very little
# A stage ends up to SAFE_VIOLATION past a limit. With the orders fixed there, the next would find no point that meets
# its cuts. So the limits give way a little at each, by this much in all, which the AC check tolerates.
ROOM_ALLOWANCE = 6 * SAFE_VIOLATION
WIDEST_ROOM_GAP = 0.1  # even a rough solve must bring the envelopes near their limits, to see the risk there
MOST_REFINEMENTS = 20  # searches for the worst use of the envelopes; one or two are usual
ROUGH_REFINEMENT = 0.01  # what such a search may add to a violation, where the aim is rough
SOLVES_AHEAD = 3  # no step of a search gets more than this part of the time that is left


@dataclass(frozen=True)
class Aim:
    """A gap that starts at `first`, and eases off to `last` after `patience` iterations."""

    first: float
    last: float
    patience: int = 0
    rough: bool = False  # whether a point will do that is nearly safe; it is then never a schedule by itself
    was_rough: bool = False  # whether it is a part of such a search
    rounds: float = math.inf  # of MILPs for the cost, once a schedule with many integer variables is safe
    polished: bool = True  # whether any MILP is to better a safe schedule
    cutoff: float = math.inf  # the search may give up once its lower bound is above this

    @property
    def is_hurried(self) -> bool:
        """Whether the search is one of many, and so gives up early on a gap that does not close."""
        return self.rough or self.was_rough

    def safe(self) -> "Aim":
        """Return the same aim for a search that must end at a safe point."""
        return replace(self, rough=False, was_rough=self.is_hurried)

    def share(self, iteration: int) -> float:
        """Return the gap that is good enough by now."""
        return min(self.last, self.first * EASING ** min(max(iteration - self.patience, 0), MOST_ITERATIONS))


# Integer variables: up to how many, the gap by rounds, and the nodes of each MILP. Few are solved to optimality. With
# many, the last percent takes all the time, and new cuts gain more than deeper MILPs.
FEW_INTEGERS, MANY_INTEGERS = 20, 40
INTEGER_EFFORT = {
    FEW_INTEGERS: (Aim(TIGHT_GAP, ROUGH_GAP, patience=25, rounds=50), 3000),
    MANY_INTEGERS: (Aim(2 * GAP, ROUGH_GAP, patience=3, rounds=8), 1000),
    math.inf: (Aim(ROUGH_GAP, INTEGER_GAP, patience=2, rounds=5), 300),
}
MOST_FRUITLESS = {False: 24, True: 2}  # rounds in a row without a gain, by `Aim.is_hurried`
WITHOUT_INCUMBENT = 4  # times as many for a hurried search that has nothing yet, since failing may cost the schedule
ROUNDS_WITHOUT_SCHEDULE = 4  # where even the relaxation violates a limit, and only the message can gain
MILP_SHARE = {False: 0.3, True: 0.9}  # of the gap, at which a MILP stops; the same distinction
MILP_PENALTY = 1e-2  # of the LP's, which is too large a number for a MILP's tolerances
MOST_MILP_CUTS = 200  # dense rows, with which a MILP's time grows faster than in proportion
FEWEST_MILP_CUTS = 8  # for each block of a long horizon all the same, or its limits would hardly be seen
MOST_PAIRS = 200  # of charging and discharging in a MILP, beyond which it takes longer than the rest of the solve
ROUNDING_THRESHOLDS = (0.5, 0.65, 0.35)  # from which a fraction is rounded up, for the starts of the swaps
