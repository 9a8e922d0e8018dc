"""When to stop: how near the lower bound is near enough, and when it proves that there is no schedule."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.cutting_planes.oracle import SAFE_EXCESS, Trial

# Gaps are shares of the cost of the actions.
GAP = 1e-3  # the most that a finished solve leaves
TIGHT_GAP = 2e-6  # the aim while iterations are cheap, which gives the paper's values to five decimals
CURVED_GAP = 1e-2  # the same with curved decisions, where the last percent only fits the samples' chance
ROUGH_GAP = 1e-2  # enough to see which limits bind, and how the samples flatter them
# Caps that lose less than this share of their energy clip a sample or two, where slopes are chance.
_LEAST_CURVED = 5e-3
_EASING = 3.0  # per iteration, once patience has run out: from the tight gap to the usual one in six
_ROUNDING = 1e-9  # of the objective, for problems in which nothing is done
# The bound must show this share of a point's excess to be unavoidable. At first nearly all of it, so that the
# excess that is reported is the least; later half, since the verdict stands either way.
_EXACT_PROOF, _ROUGH_PROOF, _EXACT_PROOF_ITERATIONS = 0.99, 0.5, 30
# But not while the excess still falls by this share in so many iterations: a concave limit is then giving way.
_PROGRESS, _PROGRESS_ITERATIONS = 0.03, 5


@dataclass(frozen=True)
class Aim:
    """A gap that starts at `first`, and eases off to `last` after `patience` iterations."""

    first: float
    last: float
    patience: int = 0
    rough: bool = False  # whether a point will do that is nearly safe; it is then never a schedule by itself
    spare: float = 0.0  # money that other problems have left of a gap that they share; it saves MILPs

    def share(self, iteration: int) -> float:
        """Return the gap that is good enough by now."""
        easing = _EASING ** min(max(iteration - self.patience, 0), 20)
        return min(self.last, self.first * easing)

    def is_met_roughly(self, master: Master, trial: Trial, gap: float) -> bool:
        """Say whether a rough run may end at `trial`: the point and the repair of its excesses are within the gap."""
        if not (self.rough and trial.reached) or master.excess > 0 or not np.isfinite(master.bound):
            return False
        within = max(trial.objective - master.bound, 0) + trial.repair_cost <= gap
        return within and master.problem.meets_rows(trial.x) and trial.nearly_safe  # a new limit has no repair cost


def action_cost(master: Master, x: Floats) -> float:
    """Value each action at its net price, whichever its sign: what a battery moves counts both ways."""
    net_price = master.scope.price.copy()
    for pool, span in zip(master.pools, master.problem.spans, strict=True):
        net_price[span] += master.scope.cost_weight * pool.cost_slope
    return float(np.abs(net_price) @ x)


def allowed_gap(master: Master, trial: Trial, share: float) -> float:
    """Return, in money, the gap of `share` at a trial."""
    at_stake = action_cost(master, trial.x)
    if trial.x[master.problem.curved].any():
        at_stake = max(at_stake, _LEAST_CURVED * master.scope.cost_weight * master.curved_worth)
    return share * at_stake + _ROUNDING * (1 + abs(trial.objective))


def proves_infeasible(master: Master, trial: Trial, excesses: list[float]) -> bool:
    """Say whether the bound shows that every point passes the limits by about as much as this one.

    `excesses` are those of the run's trials so far.
    """
    if trial.cornered:
        return master.excess > 0
    if master.excess <= 0 or not trial.reached:
        return False
    excess = 0.0
    for pool, values in zip(master.pools, trial.values, strict=True):
        if not np.isin(pool.block.bands.peaks(values[:COST], SAFE_EXCESS), pool.function).all():
            return False
        excess += float(np.maximum(values[np.setdiff1d(pool.function, COST)], 0).sum())
    earlier = min(excesses[:-_PROGRESS_ITERATIONS], default=np.inf)
    has_settled = len(excesses) > _EXACT_PROOF_ITERATIONS and min(excesses) > (1 - _PROGRESS) * earlier
    share = _ROUGH_PROOF if has_settled else _EXACT_PROOF
    return excess > SAFE_EXCESS and master.bound - trial.objective >= share * master.penalty * excess
