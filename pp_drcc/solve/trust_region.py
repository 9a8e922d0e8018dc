"""The trust region: a box round the centre, with a radius for each decision, as in successive linear programming."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem
from pp_drcc.solve import settings
from pp_drcc.solve.master import Step
from pp_drcc.solve.oracle import Scope
from pp_drcc.solve.solvers.backend import LP_TOLERANCE


class TrustRegion:
    """A radius doubles where it blocks a step that was well predicted, and halves when a step is rejected.

    In between, it halves if its decision turns back, so that all decisions bisect at once. A cap's radius grows by
    another rule, since the step as a whole says little of any one cap: it reaches most of the way to where that cap
    would be worth just what it costs.
    """

    def __init__(self, problem: Problem) -> None:
        self._range = np.where(problem.is_decision, np.maximum(problem.upper - problem.lower, 1.0), np.inf)
        self._curved = problem.curved
        # Caps, and the shares of a large grid, mostly end between their bounds. They start small and grow late.
        late = problem.curved | (problem.lightens & (problem.size >= settings.LARGE_BLOCK))
        self._first = np.select([self._curved, late], [settings.FIRST_RADIUS_OF_CAPS, settings.FIRST_RADIUS], 1.0)
        self._patience = np.where(late, settings.GROWS_AFTER, 1)
        self._radius: Floats = self._first
        self._posed: Floats = np.zeros(0)  # the last run's prices and bounds

    def begin(self, scope: Scope) -> None:
        """Begin a run. If only the back-offs are new, what was learnt of each decision's curvature still holds."""
        posed = np.array([scope.price, scope.lower, scope.upper])
        self._radius = (
            np.maximum(self._radius, settings.LEAST_RESUMED) if np.array_equal(posed, self._posed) else self._first
        )
        self._posed, self._last = posed, np.zeros(len(self._first))  # each decision's latest move
        self._previous = np.zeros(len(self._first))  # the last accepted step
        self._floors = list(settings.REOPENED)
        self._streak = np.zeros(len(self._first), int)  # steps in a row that went one way, as far as they might

    def reopen(self) -> bool:
        """Lift the radii that have collapsed, and that so block the others. Says whether that is still allowed."""
        if not self._floors:
            return False
        self._radius = np.maximum(self._radius, self._floors.pop(0))
        return True

    def shrink(self, centre: Floats, x: Floats) -> None:
        """Let the next step from `centre` go at most half as far as `x`."""
        self._radius = np.minimum(self._radius, (np.abs(self._even(x) - self._even(centre)) / self._range).max() / 2)

    def _even(self, x: Floats) -> Floats:
        """Return `x` on a scale over which its effect is even: a cap's root."""
        return np.sqrt(x, where=self._curved, out=x.copy())

    def around(self, centre: Floats, scope: Scope) -> Scope:
        """Return `scope` with the bounds for the next step."""
        box = self._even(centre) + np.array([[-1], [1]]) * self._radius * self._range
        lower, upper = np.clip(np.where(self._curved, box * np.abs(box), box), scope.lower, scope.upper)
        return replace(scope, lower=lower, upper=upper)

    def adapt(self, centre: Floats, step: Step, ratio: float | None, mispricing: Floats) -> None:
        """Learn from a step that achieved `ratio` of the predicted decrease, or that was rejected if that is None.

        `mispricing` is the share by which each decision's cost differed from its worth in that step.
        """
        radius, move = self._radius, (self._even(step.x) - self._even(centre)) / self._range
        size = np.abs(move)
        moved, turned = size > LP_TOLERANCE, (move * self._last < 0) & (size > LP_TOLERANCE)
        self._streak = (self._streak + 1) * ((ratio is not None) & (size > radius - LP_TOLERANCE) & ~turned)
        if ratio is None:
            self._radius = np.where(moved, np.minimum(radius, size.max()) / 2, radius)
            return
        undoes = -move @ self._previous > settings.UNDOING * np.linalg.norm(move) * np.linalg.norm(self._previous)
        halved = np.minimum(radius, np.maximum(size, np.abs(self._last))) / 2
        grown = np.where(self._streak >= self._patience, np.minimum(settings.GROWTH * radius, 1), radius)
        self._radius = np.where(turned & (self._curved | (not step.is_elastic)), halved, grown)
        if undoes:  # each step can look good by itself, while the centre only goes to and fro
            self._radius = np.where(moved, np.maximum(size, np.abs(self._previous)) / 2, radius)
        elif ratio > settings.WELL_PREDICTED and not step.is_elastic:
            self._radius = np.where(self._curved, self._radius, np.minimum(np.where(self._streak, 2, 1) * radius, 1))
        if not step.is_elastic:  # a cap's relief grows with the root of its loss, which gives Newton's step
            newton = mispricing * self._even(step.x) * (self._curved & (self._streak > 0))
            self._radius = np.maximum(self._radius, settings.NEWTON_DAMPING * newton)
        # A step that only flees from a violation says little of where a share belongs.
        self._previous, self._last = move, np.where(moved, move, self._last) * (self._curved | (not step.is_elastic))
