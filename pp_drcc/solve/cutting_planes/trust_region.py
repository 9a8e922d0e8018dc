"""A trust region, which keeps Kelley's method from jumping between far corners."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import Block
from pp_drcc.model.problem import Problem

_DEAR_VALUES = 10_000  # limits times samples
# Radii are shares of a decision's range.
_NO_MOVE = 1e-9  # the LP's tolerance
_FIRST_CURVED = 0.2  # a curved decision is badly predicted over more than this
_FIRST_SHARE = 0.5  # from the middle, the many shares that end between their bounds are found in half the steps
_GROWTH = 1.2  # far below 2, so that a decision which grows and turns in turn still closes in
# Such shares and curved decisions overshoot if they grow at once. They wait for so many blocked steps in a row.
_LATE_GROWTH, _LATE_STREAK = 1.3, 3
_LEAST_WIDENED = 1e-6  # doubling would take long to get anywhere from less
_LEAST_RESUMED = 0.03  # about what a tightened limit asks of the decisions that serve it


def is_dear(block: Block) -> bool:
    """Say whether a block has so many limits and samples that its iterations are worth saving."""
    samples: int = block.snapshot.errors.shape[1]
    return samples > 1 and len(block.backoff) * samples >= _DEAR_VALUES


class TrustRegion:
    """A radius per decision. It halves when the decision turns back, so that all of them bisect at once."""

    def __init__(self, problem: Problem) -> None:
        self._range = np.maximum(problem.upper - problem.lower, 1.0)
        self._decisions = problem.decision_count  # the columns after them only follow
        self._curved = np.flatnonzero(problem.curved)
        spreads = np.zeros(len(problem.lower), bool)  # the shares of large blocks, which also shape the deviations
        spreads[: self._decisions] = np.concatenate([block.lightens & is_dear(block) for block in problem.blocks])
        self._radius = np.select([problem.curved, spreads], [_FIRST_CURVED, _FIRST_SHARE], 1.0)
        self._last = np.zeros(len(problem.lower))  # each decision's latest move
        self._streak = np.zeros(len(problem.lower), int)  # steps in a row that went one way, as far as they might
        self._growth = np.where(problem.curved | spreads, _LATE_GROWTH, _GROWTH)
        self._grows_after = np.where(problem.curved | spreads, _LATE_STREAK, 1)

    @property
    def is_narrowed(self) -> bool:
        """Whether some decision cannot cross its whole range in one step."""
        return bool((self._radius < 1).any())

    def _even(self, x: Floats) -> Floats:
        """Return `x` on a scale over which its effect is even: a curved decision's root."""
        even = x.copy()
        even[self._curved] = np.sqrt(x[self._curved])
        return even

    def around(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the bounds for the next step from `x`."""
        self._radius[self._decisions :] = 1
        even, reach = self._even(x), self._radius * self._range
        low, high = even - reach, even + reach
        for side in (low, high):
            side[self._curved] *= np.abs(side[self._curved])
        return np.maximum(lower, np.minimum(low, upper)), np.minimum(upper, np.maximum(high, lower))

    def record(self, before: Floats, after: Floats) -> None:
        """Adapt to the step just taken."""
        step = (self._even(after) - self._even(before)) / self._range
        size = np.where(np.abs(step) > _NO_MOVE, np.abs(step), 0)
        turned, blocked = (step * self._last < 0) & (size > 0), size > 0.999 * self._radius
        halved = 0.5 * np.minimum(self._radius, np.maximum(size, np.abs(self._last)))
        self._streak = (self._streak + 1) * (blocked & ~turned)
        grown = np.minimum(self._growth * self._radius, 1)
        self._radius = np.where(turned, halved, np.where(self._streak >= self._grows_after, grown, self._radius))
        self._last = np.where(size > 0, step, self._last)

    def widen(self) -> None:
        """Double all radii."""
        self._radius = np.clip(2 * self._radius, _LEAST_WIDENED, 1)

    def resume(self) -> None:
        """Begin another run on the same problem. What was learnt of each decision's curvature still holds."""
        self._radius = np.maximum(self._radius, _LEAST_RESUMED)
        self._last[:] = 0
