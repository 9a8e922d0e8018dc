"""From the last point and the duals of a run to its `Outcome`."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.cuts import CutPool
from pp_drcc.solve.cutting_planes.gap import action_cost
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.cutting_planes.oracle import SAFE_EXCESS, Trial
from pp_drcc.solve.outcome import BlockOutcome, Outcome, Status

NO_DECISION = 1e-7  # what the LP's tolerances can leave of a decision that a row holds at zero


def sum_up(master: Master, status: Status, final: Trial | None, bound: float, iterations: int) -> Outcome:
    """Return the outcome of a run that ended at `final`, or without a point."""
    problem = master.problem
    if final is None:
        return Outcome(status, problem.cells, iterations=iterations, solver=master.solver)
    x = _cleaned(problem, final.x)
    parts = zip(master.pools, problem.spans, final.values, strict=True)
    blocks = tuple(_of_block(pool, x[span], values) for pool, span, values in parts)
    cost = action_cost(master, final.x)
    return Outcome(status, problem.cells, blocks, final.x, final.objective, bound, cost, iterations, master.solver)


def _cleaned(problem: Problem, x: Floats) -> Floats:
    """Take off the solver's rounding, and let the actions tidy their decisions where the rows allow it."""
    x = np.where(x < NO_DECISION, problem.lower, x)
    if problem.is_whole(x):
        x = np.where(problem.whole, np.round(x), x)
    tidy = x.copy()
    for block, span in zip(problem.blocks, problem.spans, strict=True):
        tidy[span] = block.tidy(x[span])
    return tidy if problem.meets_rows(tidy) else x


def _of_block(pool: CutPool, x: Floats, values: Floats) -> BlockOutcome:
    block, scale = pool.block, pool.block.bands.scale
    shadow = pool.per_function(pool.best_dual)[:COST]
    return BlockOutcome(
        dispatch=block.dispatch(x),
        level=block.level,
        cost=float(values[COST] + block.price @ x),
        quantity=block.bands.quantity,
        backoff=block.backoff / scale,
        excess=np.where(values[:COST] > SAFE_EXCESS, values[:COST], 0) / scale,
        shadow=shadow * scale,
        side=pool.per_function(pool.best_dual * pool.side)[:COST] / np.where(shadow > 0, shadow, 1),
        by_demand=pool.demand_prices(),
        narrows=block.narrows,
    )
