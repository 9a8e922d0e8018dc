"""A trust region, which keeps Kelley's method from jumping between far corners."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem

_NO_MOVE = 1e-9  # the LP's tolerance
_GROWTH = 1.5  # below 2, so that a decision which grows and turns in turn still closes in
_SHORTENING = 0.3  # of the last step: a cut's error goes with its square, and so falls tenfold
_LEAST_WIDENED = 1e-6  # doubling would take long to get anywhere from less


class TrustRegion:
    """A radius per decision, as a share of its range. It halves when the decision turns back, so all bisect at once."""

    def __init__(self, problem: Problem) -> None:
        self._range = np.maximum(problem.upper - problem.lower, 1.0)
        self._decisions = problem.decision_count  # the columns after them only follow
        self._radius = np.ones(len(problem.lower))
        self._last = np.zeros(len(problem.lower))  # each decision's latest move
        self._longest = 1.0  # in the latest step

    def around(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the bounds for the next step from `x`."""
        self._radius[self._decisions :] = 1
        reach = self._radius * self._range
        return np.maximum(lower, x - reach), np.minimum(upper, x + reach)

    def record(self, step: Floats) -> None:
        """Adapt to the step just taken."""
        step = step / self._range
        size = np.where(np.abs(step) > _NO_MOVE, np.abs(step), 0)
        turned, blocked = (step * self._last < 0) & (size > 0), size > 0.999 * self._radius
        halved = 0.5 * np.minimum(self._radius, np.maximum(size, np.abs(self._last)))
        grown = np.minimum(_GROWTH * self._radius, 1)
        self._radius = np.where(turned, halved, np.where(blocked, grown, self._radius))
        self._last = np.where(size > 0, step, self._last)
        self._longest = float(size[: self._decisions].max(initial=0)) or self._longest

    def shorten(self) -> None:
        """Keep the next step well below the last."""
        self._radius = np.clip(0.5 * self._radius, _NO_MOVE, _SHORTENING * self._longest)

    def widen(self) -> None:
        """Double all radii."""
        self._radius = np.clip(2 * self._radius, _LEAST_WIDENED, 1)
