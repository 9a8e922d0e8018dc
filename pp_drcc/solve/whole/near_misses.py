"""Running the settings of a few breakers that the cuts rule out only narrowly.

A cut that lies too high is found out by the points near it. Whole decisions jump, so no such point need come, and
the cut can remove the best setting, or the only safe one, unseen.
"""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import CURVED_GAP, TIGHT_GAP, Aim
from pp_drcc.solve.cutting_planes.master import Master, Scope
from pp_drcc.solve.cutting_planes.milp import Effort, solve_cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome, Status

_MOST_WHOLE = 20  # with more, other settings are about as good as one that is removed, and the MILPs are slow
_MOST_ROUNDS, _MOST_NODES = 24, 1000
_NOISE = 1e-5  # percent: a cut that was never moved further has not been refuted


def try_near_misses(planes: CuttingPlanes, scope: Scope, found: Outcome, aim: Aim, deadline: Deadline) -> Outcome:
    """Return `found`, or a setting that is cheaper, or safe where `found` is not. `aim` is that of each setting."""
    master, whole = planes.master, planes.master.problem.whole
    few_binaries = whole.sum() <= _MOST_WHOLE and (scope.upper[whole] <= 1).all()
    is_beyond_doubt = found.status is Status.OPTIMAL and not any(own.any() for own in _margins(master))
    if not few_binaries or is_beyond_doubt or not all(len(pool.function) for pool in master.pools):
        return found
    best, bound, tried = found, -np.inf, [found.x] if found.blocks else []
    for _ in range(_MOST_ROUNDS):
        if deadline.passed(have_safe=best.safe):
            break
        proposal, least = _propose(master, scope, best, tried, deadline)
        if best.safe and not deadline.passed(have_safe=True):
            bound = least
        if proposal is None or (best.safe and least >= best.objective - TIGHT_GAP * best.action_cost):
            break
        tried.append(proposal)
        planes.count_iteration()
        lower, upper = (np.where(whole, proposal, own) for own in (scope.lower, scope.upper))
        latest = planes.run(replace(scope, lower=lower, upper=upper), proposal, aim, deadline)
        if latest.safe and (not best.safe or latest.objective < best.objective):
            best = _with_prices(latest, found)
    if best is not found or (found.status is Status.SAFE and found.bound < bound):
        bound = min(bound, best.objective - aim.last * best.action_cost if best is found else best.bound)
        finished = best.objective - bound <= CURVED_GAP * best.action_cost + TIGHT_GAP
        best = replace(best, status=Status.OPTIMAL if finished else Status.SAFE, bound=bound)
    return replace(best, iterations=planes.iterations)


def _propose(
    master: Master, scope: Scope, best: Outcome, tried: list[Floats], deadline: Deadline
) -> tuple[Floats | None, float]:
    """Return the cheapest setting that has not been tried, and a bound on all of those.

    While none is safe, it is the one that passes the limits least.
    """
    master.rescope(scope)
    whole, effort = master.problem.whole, Effort(TIGHT_GAP * best.action_cost, _MOST_NODES, deadline.seconds(best.safe))
    excluded, margins = np.reshape(tried, (-1, len(whole))), _margins(master)
    solved = solve_cuts(master, scope.upper, whole, effort, margins=margins, elastic=not best.safe, excluded=excluded)
    return solved or (None, np.inf)


def _margins(master: Master) -> list[Floats]:
    """Return margins that loosen each limit by as much as its cuts have been seen to be wrong."""
    overclaims = (pool.overclaim[:COST] for pool in master.pools)
    return [np.append(np.where(own > _NOISE, -own, 0), 0.0) for own in overclaims]


def _with_prices(latest: Outcome, found: Outcome) -> Outcome:
    """With every cut fixed no limit has a price. Those of the setting that was found before then stand in."""
    if not found.safe:
        return latest
    blocks = (
        own if own.shadow.any() else replace(own, shadow=other.shadow, side=other.side, by_demand=other.by_demand)
        for own, other in zip(latest.blocks, found.blocks, strict=True)
    )
    return replace(latest, blocks=tuple(blocks))
