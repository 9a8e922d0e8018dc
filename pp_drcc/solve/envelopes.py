"""Envelopes take the room that is left: nobody is cut to widen one beyond its floor.

So the cost is settled with all envelopes at their floors. Then they are widened, with the other orders as they are.
"""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.outcome import Outcome


class Room:
    """The scopes of those two stages."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.price: Floats = np.zeros(len(problem.lower))  # of narrowing the envelopes
        self.price[list(problem.room_price)] = list(problem.room_price.values())
        self._columns = np.concatenate([list(problem.room_price), *problem.room_goals]).astype(int)
        self._last: Floats = problem.lower[self._columns]

        # Taps cut nobody, so they may move to make room, unless their steps have a price.
        self._stay = np.ones(len(self.price), bool)
        self._stay[problem.decision_count :] = problem.price[problem.decision_count :] != 0
        self._stay[np.flatnonzero(np.concatenate([block.member for block in problem.blocks]) < 0)] = False
        self._stay[self._columns] = False

    def at_floors(self, scope: Scope, x: Floats) -> tuple[Scope, Floats]:
        """Return the first stage, and where to start it."""
        start = x.copy()
        lower = scope.lower.copy()
        lower[self._columns] = start[self._columns] = scope.upper[self._columns]
        return replace(scope, lower=lower), start

    def widening(self, scope: Scope, settled: Floats) -> tuple[Scope, Floats]:
        """Return the second stage, and where to start it: from the envelopes that it last found."""
        lower, upper = (np.where(self._stay, settled, own) for own in (scope.lower, scope.upper))
        start = settled.copy()
        start[self._columns] = self._last
        moving_taps = np.where(self._stay, 0, scope.price)  # their tie-breaks
        return Scope(self.price + moving_taps, 0.0, lower, upper), start

    def offered_share(self, scope: Scope, x: Floats) -> float:
        """Return how much of the room between floors and maxima the envelopes at `x` offer."""
        most = float(self.price @ np.where(self.price > 0, scope.upper - scope.lower, 0))
        return 1 - float(self.price @ x) / most if most > 0 else 1.0

    def costed(self, planes: CuttingPlanes, scope: Scope, settled: Outcome, widened: list[Outcome]) -> Outcome:
        """Return the end of the second stage with the gap and the prices of the first, which are those in money."""
        self._last = widened[-1].x[self._columns]
        planes.master.rescope(scope)
        objective, blocks = planes.oracle.evaluate(widened[-1].x).objective, []
        for number, (block, pool) in enumerate(zip(self._problem.blocks, planes.master.pools, strict=True)):
            finals, priced = [outcome.blocks[number] for outcome in widened], settled.blocks[number]
            block.narrows = np.sum([own.shadow / block.bands.scale * np.sign(own.side) for own in finals], axis=0)
            pool.best_dual = np.zeros(len(pool.best_dual))  # these price room, and not money
            prices = {name: getattr(priced, name) for name in ("shadow", "side", "by_demand")}
            blocks.append(replace(finals[-1], narrows=block.narrows, **prices))
        bound = objective - (settled.objective - settled.bound)
        return replace(
            widened[-1], blocks=tuple(blocks), objective=objective, bound=bound, action_cost=settled.action_cost
        )
