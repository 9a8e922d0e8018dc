"""Kelley's cutting-plane method (Algorithm 1 of the paper), with move limits and a proven gap."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST, Point
from pp_drcc.model.paper import PaperBlock
from pp_drcc.model.problem import Problem
from pp_drcc.risk.measure import RiskMeasure
from pp_drcc.solve.cuts import CutPool
from pp_drcc.solve.directions import columns_to_close, overlapping
from pp_drcc.solve.master import Master, MasterError
from pp_drcc.solve.outcome import BlockOutcome, Outcome, Status
from pp_drcc.solve.steps import MoveLimits

GAP = 1e-3  # the most, as a share of the cost of the actions
TIGHT_GAP = 2e-6  # the aim while iterations are cheap
SAFE_EXCESS = 1e-5  # percent: 1e-7 pu
MOST_ITERATIONS = 600


@dataclass(frozen=True)
class Deadline:
    """Wall-clock times. After `soft` a safe schedule is good enough; after `hard` the solve ends anyhow."""

    soft: float = np.inf
    hard: float = np.inf


@dataclass(frozen=True)
class _Candidate:
    x: Floats
    values: list[Floats]  # `Point.values` of the blocks
    total: float  # with prices and nudges


class _Diverged(Exception):
    """Carries the `Status` that says why no cut can be made."""


class CuttingPlanes:
    """Solves one problem, and again under other risk measures with the cuts it has."""

    def __init__(self, problem: Problem, solver: str, on_iteration: Callable[[], object] = lambda: None) -> None:
        self._problem, self._master, self._on_iteration = problem, Master(problem, solver), on_iteration
        self._x = problem.lower.copy()
        self._points: list[Point | None] = [None] * len(problem.blocks)
        self._iterations = 0
        values = sum(len(block.quantity) * block.errors.shape[1] for block in problem.blocks)
        self._patience = 40 if values < 2_000 or isinstance(problem.blocks[0], PaperBlock) else 5

    def retarget(self, risks: list[RiskMeasure]) -> None:
        """Change the risk measures. Each cut that binds is kept, moved by the change of its limit's risk."""
        for number, (pool, risk) in enumerate(zip(self._master.pools, risks, strict=True)):
            pool.block.risk, before = risk, self._points[number]
            if before is not None and (after := pool.block.evaluate(before.x, pool.function)) is not None:
                pool.bound -= (after.values - before.values)[pool.function]
                pool.idle[pool.dual == 0] += 8
                self._points[number] = after

    def solve(self, deadline: Deadline) -> Outcome:
        """Iterate until a safe schedule is within the gap of the lower bound."""
        try:
            return self._iterate(deadline)
        except _Diverged as error:
            return self._outcome(error.args[0], None, -np.inf)
        except MasterError:
            return self._outcome(Status.STALLED, None, -np.inf)

    def _iterate(self, deadline: Deadline) -> Outcome:
        problem, master = self._problem, self._master
        upper, floor = (
            problem.upper.copy(),
            np.inf,
        )  # floor: the bound from before any storage direction was fixed
        moves = MoveLimits(len(upper), problem.spans[-1].stop)
        box = problem.lower, upper
        best: _Candidate | None = None
        eager_from = time.time() + (deadline.soft - time.time()) / 3
        for iteration in range(MOST_ITERATIONS):
            points, misses, at_x = self._examine()
            values = [point.values for point in points]
            here = _Candidate(self._x, values, float(problem.price @ self._x + sum(own[COST] for own in values)))
            excess = max(float(point.values[:COST].max(initial=0)) for point in points)
            safe = at_x and excess <= SAFE_EXCESS and self._meets_rows()
            overlap = overlapping(self._x, problem.exclusive).any()
            if safe and not overlap and (best is None or here.total <= best.total):
                best = here
            bound = master.lower_bound(problem.lower, upper) if iteration else -np.inf
            allowed = self._allowed_gap(iteration, (best or here).x) + 1e-9 * (1 + abs(here.total))
            if best and best.total - bound <= allowed:
                return self._outcome(Status.OPTIMAL, best, min(bound, floor))
            if at_x and not best and self._proves_infeasible(points, bound - here.total):
                return self._outcome(Status.INFEASIBLE, here, bound)
            if time.time() >= (deadline.soft if best and iteration else deadline.hard):
                break

            error = sum(float(pool.shadow() @ miss) for pool, miss in zip(master.pools, misses, strict=True))
            close = at_x and iteration > 0 and max(here.total - bound, error) < 0.6 * allowed
            if overlap and (close or iteration >= 12 or time.time() > eager_from):
                closed, proven = columns_to_close(master, self._x, upper, deadline.soft - time.time())
                floor = max(bound, proven) if floor == np.inf else floor
                upper[closed], moves = 0, MoveLimits(len(upper), problem.spans[-1].stop)
            elif close:  # only safety is missing, and a short step is a well-predicted one
                moves.scale(0.5)
            elif iteration and error < 0.15 * (master.lower_bound(*box) - bound):  # the limits hold the gap open
                moves.scale(2)
            if master.excess > 0:
                master.stop_thinning()

            for pool, point, miss in zip(master.pools, points, misses, strict=True):
                pool.extend(point, miss, 0.05 * allowed / len(points))
            box = moves.around(self._x, problem.lower, upper)
            budget = np.inf if not best and time.time() > eager_from else (0.4 * allowed)
            x = master.solve(self._x, *box, self._margins(budget, 4 if close else 1.5), deadline.hard)
            self._iterations += 1
            self._on_iteration()
            if x is None:
                break
            if iteration and at_x:
                moves.record(x - self._x)
            self._x = x
        else:
            return self._outcome(Status.STALLED, None, -np.inf)
        return self._outcome(Status.SAFE if best else Status.OUT_OF_TIME, best, min(bound, floor))

    def _examine(self) -> tuple[list[Point], list[Floats], bool]:
        """Evaluate the blocks, compare them with their cuts, and say if all could be evaluated at x itself."""
        points, at_x = [], True
        for number, (pool, span) in enumerate(zip(self._master.pools, self._problem.spans, strict=True)):
            x, point = self._x[span], self._points[number]
            if point is None or np.abs(point.x - x).max(initial=0) > 1e-12:
                fresh = pool.block.evaluate(x, pool.function)
                at_x &= fresh is not None
                point = self._points[number] = fresh or _retreat(pool, x, point)
            points.append(point)
        return (
            points,
            [pool.compare(point) for pool, point in zip(self._master.pools, points, strict=True)],
            at_x,
        )

    def _meets_rows(self) -> bool:
        if not len(self._problem.row_upper):
            return True
        activity = self._problem.rows @ self._x
        return bool(np.maximum(activity - self._problem.row_upper, self._problem.row_lower - activity).max() < 1e-8)

    def _action_cost(self, x: Floats) -> float:
        """Value each action at its net price, whichever its sign: what a battery moves counts both ways."""
        total = 0.0
        for pool, span in zip(self._master.pools, self._problem.spans, strict=True):
            total += float(np.abs(self._problem.price[span] + pool.cost_slope) @ x[span])
        return total

    def _allowed_gap(self, iteration: int, x: Floats) -> float:
        share = min(GAP, TIGHT_GAP * 3.0 ** min(max(iteration - self._patience, 0), 10))
        return share * self._action_cost(x)

    def _margins(self, budget: float, factor: float) -> list[Floats]:
        """Aim inside each limit by what its cuts have lately missed, as far as `budget` pays for it."""
        master = self._master
        margins = [np.append(factor * pool.miss[:COST] * (master.excess == 0), 0) for pool in master.pools]
        price = sum(float(pool.shadow() @ margin) for pool, margin in zip(master.pools, margins, strict=True))
        return margins if price <= budget else [margin * (budget / price) for margin in margins]

    def _proves_infeasible(self, points: list[Point], bound_above_cost: float) -> bool:
        """Say whether the bound shows that no point has noticeably less excess than this one."""
        master, excess = self._master, 0.0
        if master.excess <= 0:
            return False
        for pool, point in zip(master.pools, points, strict=True):
            if not np.isin(pool.block.peaks(point.values[:COST], SAFE_EXCESS), pool.function).all():
                return False
            excess += float(np.maximum(point.values[np.unique(pool.function)[1:]], 0).sum())
        return excess > SAFE_EXCESS and bound_above_cost >= 0.99 * master.penalty * excess

    def _outcome(self, status: Status, final: _Candidate | None, bound: float) -> Outcome:
        if final is None:
            return Outcome(status, iterations=self._iterations, solver=self._master.solver)
        blocks = []
        for pool, span, values in zip(self._master.pools, self._problem.spans, final.values, strict=True):
            shadow = pool.shadow()[:COST]
            lean = pool.shadow(pool.lean)[:COST] / np.where(shadow > 0, shadow, 1)
            x, binding = final.x[span], pool.dual > 0
            by_demand = pool.dual[binding] @ pool.by_demand[binding]
            cost = float(values[COST] + pool.block.decisions.price @ x)
            blocks.append(BlockOutcome(x, cost, values[:COST], shadow, lean, by_demand))
        return Outcome(
            status, tuple(blocks), final.total, bound, self._action_cost(final.x), self._iterations, self._master.solver
        )


def _retreat(pool: CutPool, x: Floats, last: Point | None) -> Point:
    """Return a point on the way to `x` where the power flow converges and a limit is passed, to cut there."""
    good = last or pool.block.evaluate(pool.block.decisions.lightest, pool.function)
    if good is None:
        raise _Diverged(Status.OVERLOADED)
    for _ in range(30):
        middle = (good.x + x) / 2
        point = pool.block.evaluate(middle, pool.function)
        if point is None:
            x = middle
        elif (good := point).values[:COST].max(initial=0) > SAFE_EXCESS:
            return point
    raise _Diverged(Status.COLLAPSED)
