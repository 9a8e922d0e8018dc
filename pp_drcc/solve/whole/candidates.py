"""The whole values that a search has tried, and the best of them."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import Aim
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome

_SOLVES_AHEAD = 3  # no one candidate gets more than this part of the time that is left


class Candidates:
    """A *candidate* is a point whose whole decisions are whole, and for which the rows can be met."""

    def __init__(self, planes: CuttingPlanes, scope: Scope, aim: Aim, deadline: Deadline) -> None:
        """`aim` is that of the continuous decisions."""
        self._planes, self._scope, self._whole = planes, scope, planes.master.problem.whole
        self._aim, self._deadline = replace(aim, rough=False), deadline
        self._tried: dict[bytes, Outcome] = {}
        self.incumbent: Outcome | None = None  # the cheapest that is safe

    def __contains__(self, x: Floats) -> bool:
        return self._key(x) in self._tried

    def settle(self, x: Floats) -> Outcome:
        """Fix the whole decisions as in `x`, and solve for the others by Algorithm 1. That also adds cuts."""
        key = self._key(x)
        if key not in self._tried:
            lower, upper = (np.where(self._whole, np.round(x), own) for own in (self._scope.lower, self._scope.upper))
            fixed = replace(self._scope, lower=lower, upper=upper)
            latest = self._tried[key] = self._planes.run(fixed, x, self._aim, self._time())
            if latest.safe and (self.incumbent is None or latest.objective < self.incumbent.objective):
                self.incumbent = latest
        return self._tried[key]

    def _time(self) -> Deadline:
        """With a safe schedule in hand, a candidate that has none gets no extra time."""
        own = self._deadline.share(_SOLVES_AHEAD)
        return own if self.incumbent is None else replace(own, hard=self._deadline.soft)

    def _key(self, x: Floats) -> bytes:
        return np.round(x[self._whole]).astype(np.int16).tobytes()
