"""Keeping each limit's risk at epsilon on errors that the schedule has not seen.

The solver fits the coincidences of its samples. So each schedule is also run on resampled errors, which have none
of them, and a limit that is passed too often there is tightened by what the samples hid.
"""

import math

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import Block
from pp_drcc.model.resampled import Unseen
from pp_drcc.risk.kernel import moments
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.goals import GoalSearch
from pp_drcc.solve.outcome import Outcome, Status

# Shares of epsilon. The resampled errors are themselves a guess from few samples, so they are held to less than
# epsilon. A limit is tightened once it passes the second share, to reach the first.
AIMED_RISK, TOLERATED_RISK = 0.6, 0.7
# Few samples can miss a long tail. So while it takes no more than this, the resampled errors meet the CVaR too.
_CHEAP_DEVIATIONS = 0.5
_MOST_CORRECTIONS = 4  # after that of the sketch; none or one is usual


def solve_for_epsilon(search: GoalSearch, seed: int, deadline: Deadline) -> Outcome:
    """Solve, tightening limits until the resampled errors pass none of them too often."""
    cases = Unseen(seed)
    sketch = search.sketch(deadline.share(2))
    if sketch.status is Status.INFEASIBLE or not sketch.blocks:
        return search.solve(deadline) if sketch.blocks and search.problem.whole.any() else sketch
    backoffs, _ = _needed_backoffs(search, sketch, cases)
    checked, outcome = sketch, _solve_tightened(search, backoffs, deadline)
    for _ in range(_MOST_CORRECTIONS):
        if not outcome.safe or np.array_equal(outcome.x, checked.x) or deadline.passed(have_safe=True):
            break
        backoffs, worst_risk = _needed_backoffs(search, outcome, cases)
        if worst_risk <= TOLERATED_RISK or _in_force(search, backoffs):
            break
        latest = _solve_tightened(search, backoffs, deadline)
        if not latest.safe:
            break
        checked, outcome = outcome, latest
    return outcome


def _in_force(search: GoalSearch, backoffs: list[Floats]) -> bool:
    return all(np.array_equal(new, block.backoff) for new, block in zip(backoffs, search.problem.blocks, strict=True))


def _solve_tightened(search: GoalSearch, backoffs: list[Floats], deadline: Deadline) -> Outcome:
    """Solve with `backoffs`, or with as much of them as can be had. The estimate then warns of the rest."""
    blocks = search.problem.blocks
    before = [block.backoff for block in blocks]
    if _in_force(search, backoffs):
        return search.solve(deadline)
    search.back_off(backoffs)
    outcome = search.solve(deadline)
    if outcome.status is Status.INFEASIBLE:
        # Twice the excess, since the least-violating point is known only roughly.
        missed = [2 * final.excess * block.bands.scale for block, final in zip(blocks, outcome.blocks, strict=True)]
        search.back_off([np.maximum(new - own, old) for new, own, old in zip(backoffs, missed, before, strict=True)])
        outcome = search.solve(deadline)
    if not outcome.safe:
        search.back_off(before)
        outcome = search.solve(deadline)
    return outcome


def _needed_backoffs(search: GoalSearch, outcome: Outcome, cases: Unseen) -> tuple[list[Floats], float]:
    """Return every block's back-offs for the next solve, and the worst limit's risk as a share of epsilon."""
    backoffs, worst_risk = [], 0.0
    for block, final, fitted in zip(search.problem.blocks, outcome.blocks, search.offsets_of(outcome), strict=True):
        backoff = block.backoff.copy()
        near, unseen = cases.run(block, final.dispatch, fitted)
        if np.isnan(unseen[:1]).any():
            unseen = unseen[:, ~np.isnan(unseen[0])]  # a case that diverges points at no limit
        passed = (unseen > block.bands.half_width[near, None]).sum(axis=1)
        if passed.any():
            worst_risk = max(worst_risk, passed.max() / unseen.shape[1] / block.level.epsilon)
            limits = near[passed > 0]  # also those that may bind next
            backoff[limits] = np.maximum(backoff[limits], hidden_by_samples(block, fitted[limits], unseen[passed > 0]))
        backoffs.append(backoff)
    return backoffs, worst_risk


def hidden_by_samples(block: Block, fitted: Floats, unseen: Floats) -> Floats:
    """Return by how much the sizes `unseen` (limits, cases) reach further than the offsets `fitted` do."""
    tail = math.ceil(block.level.epsilon * unseen.shape[1])
    worst_first = -np.sort(-unseen, axis=1)[:, :tail]
    reach, _ = block.risk.reach(fitted)
    at_aimed_risk = worst_first[:, math.floor(AIMED_RISK * tail)] - reach
    in_cvar = worst_first.mean(axis=1) - reach
    return np.asarray(np.maximum(at_aimed_risk, np.minimum(in_cvar, _CHEAP_DEVIATIONS * moments(fitted)[1])))
