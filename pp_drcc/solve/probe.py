"""Evaluating a problem at the master's points, and cutting there."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST, Point
from pp_drcc.risk.measure import RiskMeasure
from pp_drcc.solve.cuts import CutPool
from pp_drcc.solve.master import Master
from pp_drcc.solve.outcome import Status

SAFE_EXCESS = 1e-5  # percent: 1e-7 pu


class DivergedError(Exception):
    """No cut can be made, for the reason that `status` gives."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Probe:
    """What is known of the point `x`."""

    x: Floats
    reached: bool  # False if a block cannot be cut there, and the values are those of a point on the way
    values: list[Floats]  # `Point.values` of each block
    total: float  # the objective
    safe: bool  # it meets all limits and rows
    error: float  # what the cuts missed there, at the last multipliers
    repair: float  # what its excesses are worth, at the same


class Prober:
    """Keeps each block's last point, so that a block whose decisions have not moved costs nothing."""

    def __init__(self, master: Master) -> None:
        self._master, self._problem = master, master.problem
        self._points: dict[int, Point] = {}
        self._misses: dict[int, Floats] = {}

    def probe(self, x: Floats) -> Probe:
        """Evaluate the blocks and compare them with their cuts."""
        reached, error, repair = True, 0.0, 0.0
        for number, (pool, span) in enumerate(zip(self._master.pools, self._problem.spans, strict=True)):
            point = self._points.get(number)
            if point is None or np.abs(point.x - x[span]).max(initial=0) > 1e-12:
                fresh = pool.block.evaluate(x[span], pool.function)
                reached &= fresh is not None
                point = self._points[number] = fresh or _retreat(pool, x[span], point)
            self._misses[number], lost = pool.compare(point)
            self._master.bound -= lost
            shadow = pool.per_function(pool.dual)
            error += float(shadow @ self._misses[number])
            repair += float(shadow[:COST] @ np.maximum(point.values[:COST], 0))
        values = [point.values for point in self._points.values()]
        total = float(self._problem.price @ x + sum(own[COST] for own in values))
        safe = reached and all(own[:COST].max(initial=0) <= SAFE_EXCESS for own in values) and self._meets_rows(x)
        return Probe(x, reached, values, total, safe, error, repair)

    def cut(self, cost_tolerance: float) -> None:
        """Add cuts at the last probe. Those on the costs may miss them by `cost_tolerance` in all."""
        pools = self._master.pools
        for number, pool in enumerate(pools):
            pool.extend(
                self._points[number], self._misses[number], cost_tolerance / len(pools), self._master.excess > 0
            )

    def retarget(self, risks: list[RiskMeasure]) -> None:
        """Give the blocks other risk measures, and move their cuts along."""
        for number, (pool, risk) in enumerate(zip(self._master.pools, risks, strict=True)):
            pool.block.risk, before = risk, self._points[number]
            self._points[number] = pool.block.evaluate(before.x, pool.function) or before
            pool.inherit(self._points[number].values - before.values)

    def _meets_rows(self, x: Floats) -> bool:
        if not len(self._problem.row_upper):
            return True
        activity = self._problem.rows @ x
        return bool(np.maximum(activity - self._problem.row_upper, self._problem.row_lower - activity).max() < 1e-8)


def _retreat(pool: CutPool, x: Floats, last: Point | None) -> Point:
    """Return a point on the way to `x` that passes a limit and can be evaluated, to cut there."""
    good = pool.block.evaluate(pool.block.decisions.lightest, pool.function) or last
    if good is None:
        raise DivergedError(Status.OVERLOADED)
    for _ in range(30):
        middle = (good.x + x) / 2
        point = pool.block.evaluate(middle, pool.function)
        if point is None:
            x = middle
        elif (good := point).values[:COST].max(initial=0) > SAFE_EXCESS:
            return point
    raise DivergedError(Status.COLLAPSED)
