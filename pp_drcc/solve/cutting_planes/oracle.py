"""Evaluating a problem at the master's points, and cutting there: the oracle of the cutting-plane method."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST, Block, Point, Simulation
from pp_drcc.model.plain import plain_points
from pp_drcc.solve.cutting_planes.cuts import CutPool
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.cutting_planes.trust_region import is_dear
from pp_drcc.solve.outcome import Status

SAFE_EXCESS = 1e-5  # percent: 1e-7 pu
_SMALL_EXCESS = 1.0  # percent: about as far as a cut predicts well
_SAME_POINT = 1e-12
_HARMLESS_MISS = 0.05  # of the allowed gap
_BISECTIONS = 30  # leave a billionth of the way
_SAFE_BISECTIONS = 10  # leave a thousandth of what there is to gain, which is about the gap


class DivergedError(Exception):
    """No cut can be made, for the reason that `status` gives."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Trial:
    """What is known of the point `x`."""

    x: Floats
    reached: bool  # False if a block cannot be cut there, and the values are those of a point on the way
    values: list[Floats]  # `Point.values` of each block
    objective: float
    safe: bool  # it meets all limits and rows, and no exclusive pair overlaps
    cut_error: float  # what the cuts missed there, at the last duals
    repair_cost: float  # what its excesses are worth, at the same
    cornered: bool  # the master insists on a point past collapse, and this is the last one before it

    @property
    def excess(self) -> float:
        """The percent by which the limits are passed, in all."""
        return sum(float(np.maximum(own[:COST], 0).sum()) for own in self.values) if self.reached else np.inf

    @property
    def nearly_safe(self) -> bool:
        """Whether no limit is passed by much."""
        return all(own[:COST].max(initial=0) < _SMALL_EXCESS for own in self.values)


class Oracle:
    """Keeps each block's last point, so that a block whose decisions have not moved costs nothing."""

    def __init__(self, master: Master) -> None:
        self._master, self._problem = master, master.problem
        self.points: dict[int, Point] = {}
        self._misses: dict[int, Floats] = {}
        self._unreached: Floats | None = None  # the last point, if it could not be evaluated
        self._repeats = 0  # how often the master has come back to it

    def evaluate(self, x: Floats) -> Trial:
        """Find the worst-case risk of every limit at `x`, and compare it with the cuts."""
        master, problem = self._master, self._problem
        reached, cut_error, repair_cost = True, 0.0, 0.0
        is_repeat = self._unreached is not None and np.array_equal(x, self._unreached)
        self._repeats = self._repeats + 1 if is_repeat else 0
        for number, (pool, span) in enumerate(zip(master.pools, problem.spans, strict=True)):
            point = self.points.get(number)
            if point is None or np.abs(point.x - x[span]).max(initial=0) > _SAME_POINT:
                fresh = pool.block.evaluate(x[span], pool.function)
                reached &= fresh is not None
                point = self.points[number] = fresh or _retreat(pool, x[span], point, furthest=is_repeat)
            self._misses[number], lost = pool.compare(point, infeasible=master.excess > 0)
            master.bound -= lost
            shadow = pool.per_function(pool.dual)
            cut_error += float(shadow @ self._misses[number])
            repair_cost += float(shadow[:COST] @ np.maximum(point.values[:COST], 0))
        self._unreached, cornered = None if reached else x, not reached and self._repeats > 1
        if cornered:
            x = np.concatenate([*(point.x for point in self.points.values()), x[problem.decision_count :]])
        values = [point.values for point in self.points.values()]
        return self._trial(x, reached, values, cut_error, repair_cost, cornered)

    def probe(self, x: Floats) -> Trial | None:
        """Judge `x` without touching the cuts or the last points. Returns None if it cannot be evaluated."""
        values = []
        for number, (pool, span) in enumerate(zip(self._master.pools, self._problem.spans, strict=True)):
            point = self.points.get(number)
            if point is None or not np.array_equal(point.x, x[span]):
                point = pool.block.evaluate(x[span], pool.function)
            if point is None:
                return None
            values.append(point.values)
        return self._trial(x, True, values, 0.0, 0.0, False)

    def best_between(self, safe: Trial, beyond: Floats) -> Trial:
        """Return the cheapest safe point that bisection finds on the way from `safe` to the unsafe point `beyond`."""
        best = safe
        for _ in range(_SAFE_BISECTIONS):
            middle = (best.x + beyond) / 2
            trial = self.probe(middle)
            if trial and trial.safe and trial.objective < best.objective:
                best = trial
            else:
                beyond = middle
        return best

    def _trial(
        self, x: Floats, reached: bool, values: list[Floats], cut_error: float, repair_cost: float, cornered: bool
    ) -> Trial:
        master, problem = self._master, self._problem
        objective = float(master.scope.price @ x + master.scope.cost_weight * sum(own[COST] for own in values))
        within_limits = reached and all(own[:COST].max(initial=0) <= SAFE_EXCESS for own in values)
        safe = within_limits and problem.meets_rows(x) and not problem.overlapping(x).any()
        return Trial(x, reached, values, objective, safe, cut_error, repair_cost, cornered)

    def simulation_at(self, number: int, x: Floats) -> Simulation | None:
        """Run a block's fitted samples at the problem's point `x`, unless that was its last."""
        block, own, point = self._problem.blocks[number], x[self._problem.spans[number]], self.points.get(number)
        if point is not None and np.array_equal(point.x, own):
            return point.simulation
        return block.simulate(block.dispatch(own), block.snapshot.errors)

    def cut(self, allowed_gap: float = 0.0) -> None:
        """Add cuts at the last trial. Where the old ones miss only a little of the gap, they will do."""
        harmless = _HARMLESS_MISS * allowed_gap / len(self._master.pools)
        for number, pool in enumerate(self._master.pools):
            saves = is_dear(pool.block) or pool.block.curved.any()  # elsewhere every cut sharpens the shadow prices
            pool.extend(self.points[number], self._misses[number], self._master.excess > 0, harmless if saves else 0.0)

    def back_off(self, backoffs: list[Floats]) -> None:
        """Tighten each block's limits, and judge the last points anew."""
        self._master.back_off(backoffs)
        for number, point in self.points.items():
            pool = self._master.pools[number]
            self.points[number] = pool.block.judge(point.x, point.simulation, pool.function)


def _forecast_converges(block: Block) -> bool:
    """Say whether the forecast alone has a power flow under some plain schedule."""
    no_error = np.zeros((len(block.feeder.members), 1))
    return any(block.simulate(block.dispatch(x), no_error) for x in plain_points(block))


def _retreat(pool: CutPool, x: Floats, last: Point | None, furthest: bool) -> Point:
    """Return a point on the way to `x` that passes a limit and can be evaluated: the first found, or the `furthest`."""
    plain = (pool.block.evaluate(own, pool.function) for own in plain_points(pool.block))
    good = next(plain) or last or next(filter(None, plain), None)
    if good is None:
        raise DivergedError(Status.UNSTABLE if _forecast_converges(pool.block) else Status.OVERLOADED)
    beyond_a_limit = None
    for _ in range(_BISECTIONS):
        middle = (good.x + x) / 2
        point = pool.block.evaluate(middle, pool.function)
        if point is None:
            x = middle
            continue
        good = point
        if point.values[:COST].max(initial=0) > SAFE_EXCESS:
            beyond_a_limit = point
            if not furthest:
                break
    if beyond_a_limit is None:
        raise DivergedError(Status.COLLAPSED)
    return beyond_a_limit
