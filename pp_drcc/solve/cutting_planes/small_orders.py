"""No order too small to matter: the last steps of a search leave crumbs, such as a millionth of a load."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Bools, Floats
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import Aim
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.cutting_planes.summing_up import NO_DECISION, sum_up
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome

LEAST_ORDER = 1e-4  # of what an element can give: 0.01 %, which is finer than any meter's class
_ROUNDING_SHARE = 0.01  # of the gap, which rounding up may cost to save solving again


def without_small_orders(planes: CuttingPlanes, scope: Scope, found: Outcome, aim: Aim, deadline: Deadline) -> Outcome:
    """Return the safe outcome `found` with its small orders dropped or, where they are needed, rounded up.

    Its bound and its prices stay. If nothing else is safe, so do the small orders.
    """
    problem, master = planes.master.problem, planes.master
    small = _is_small(problem, scope, found.x)
    if not small.any():
        return found
    affordable = found.objective + _ROUNDING_SHARE * aim.last * found.action_cost
    for rounded in (0, LEAST_ORDER):
        final = planes.oracle.probe(np.where(small, rounded, found.x))
        if final and final.safe and (not rounded or final.objective <= affordable):
            return _in_place_of(found, sum_up(master, found.status, final, found.bound, planes.iterations))
    for narrowed in _scopes_without(problem, scope, found.x, small):
        latest = planes.run(narrowed, found.x, aim, deadline)
        if latest.safe and not _is_small(problem, scope, latest.x).any():
            return _in_place_of(found, latest)
    return replace(found, iterations=planes.iterations)


def _is_small(problem: Problem, scope: Scope, x: Floats) -> Bools:
    """Return the decisions that act, but hardly, and that are free to do nothing and to do more."""
    small: Bools = (x >= NO_DECISION) & (x < LEAST_ORDER) & (scope.lower == 0) & (scope.upper >= LEAST_ORDER)
    small[problem.decision_count :] = False
    return small


def _scopes_without(problem: Problem, scope: Scope, x: Floats, small: Bools) -> Iterator[Scope]:
    """Yield bounds in which the other orders make up for the small ones, and then those in which they grow."""
    is_decision = np.arange(len(x)) < problem.decision_count
    acts = is_decision & (x >= LEAST_ORDER) & ~problem.whole
    lower = np.where(problem.whole, x.round(), np.where(acts, np.maximum(scope.lower, LEAST_ORDER), scope.lower))
    upper = np.where(acts | ~(is_decision | problem.whole), scope.upper, np.where(small, 0, np.maximum(lower, x)))
    upper[problem.goals] = np.minimum(upper[problem.goals] + LEAST_ORDER, problem.upper[problem.goals])
    if acts.any():
        yield replace(scope, lower=lower, upper=upper)
    yield replace(scope, lower=np.where(small, LEAST_ORDER, lower), upper=np.where(small, scope.upper, upper))


def _in_place_of(found: Outcome, latest: Outcome) -> Outcome:
    blocks = (
        replace(old, dispatch=new.dispatch, cost=new.cost) for old, new in zip(found.blocks, latest.blocks, strict=True)
    )
    return replace(latest, status=found.status, blocks=tuple(blocks), bound=found.bound)
