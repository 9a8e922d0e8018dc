"""Move limits, which keep Kelley's method from jumping between far corners."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem


class MoveLimits:
    """A radius per decision. It halves when the decision turns back, so that all of them bisect at once."""

    def __init__(self, problem: Problem) -> None:
        self._decisions = problem.spans[-1].stop  # the energies in storage, after them, only follow
        self._radius = np.ones(len(problem.lower))
        self._last = np.zeros(len(problem.lower))  # each decision's latest move
        self._longest = 1.0  # in the latest step

    def around(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the bounds for the next step from `x`."""
        self._radius[self._decisions :] = 1
        return np.maximum(lower, x - self._radius), np.minimum(upper, x + self._radius)

    def record(self, step: Floats) -> None:
        """Adapt to the step just taken."""
        size = np.where(np.abs(step) > 1e-9, np.abs(step), 0)
        turned, blocked = (step * self._last < 0) & (size > 0), size > 0.999 * self._radius
        halved = 0.5 * np.minimum(self._radius, np.maximum(size, np.abs(self._last)))
        self._radius = np.where(turned, halved, np.where(blocked, np.minimum(1.5 * self._radius, 1), self._radius))
        self._last = np.where(size > 0, step, self._last)
        self._longest = float(size[: self._decisions].max(initial=0)) or self._longest

    def shorten(self) -> None:
        """Keep the next step well below the last."""
        self._radius = np.clip(0.5 * self._radius, 1e-9, 0.3 * self._longest)

    def widen(self) -> None:
        """Double all limits."""
        self._radius = np.clip(2 * self._radius, 1e-6, 1)
