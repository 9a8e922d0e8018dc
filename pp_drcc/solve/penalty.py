"""The exact penalty function, by which the bundle method judges a step: the objective plus the priced violations."""

from collections import deque

import numpy as np

from pp_drcc.arrays import Bools, Floats
from pp_drcc.solve import settings
from pp_drcc.solve.cuts import Cuts
from pp_drcc.solve.master import Step
from pp_drcc.solve.oracle import Scope, Trial


class ExactPenalty:
    """Each limit's violation has a weight above its multiplier.

    While the master cannot avoid a violation, all limits that have a cut have the master's prohibitive price instead.
    """

    def __init__(self, cuts: Cuts, prohibitive: float, first: Trial) -> None:
        self._cuts, self._is_cost, self._prohibitive = cuts, cuts.problem.is_cost, prohibitive
        self._weights: Floats = np.zeros(len(first.values))
        self._is_elastic = False
        self._centres = deque([(first.x, first.values)], maxlen=settings.REMEMBERED_CENTRES)  # the present one last

    def reprice(self, step: Step, multipliers: Floats) -> None:
        """Follow the master's latest solution. A limit that has just stopped binding must not be free to violate."""
        self._is_elastic = step.is_elastic
        if not step.is_elastic:
            self._weights = np.maximum(settings.MERIT_WEIGHT * multipliers, settings.WEIGHT_MEMORY * self._weights)

    def move_to(self, centre: Trial, afresh: bool) -> None:
        """Count from a new centre, and if `afresh` forget the earlier ones."""
        if afresh:
            self._centres.clear()
        self._centres.append((centre.x, centre.values))

    def predicted_decrease(self, scope: Scope, x: Floats) -> float:
        """Return by how much the cuts say that the function is lower at `x` than at the centre."""
        return self._decrease(scope, self._cuts.is_cut, x, self._cuts.model(x))

    def ratio_test(self, scope: Scope, trial: Trial, predicted: float) -> tuple[bool, float]:
        """Return whether a step is accepted, and the share of the `predicted` decrease that it achieves.

        The test is nonmonotone: it counts from the worst recent centre, since a cap's sensitivities are inexact.
        """
        watched = self._cuts.is_cut
        if self._is_elastic:
            watched = watched | self._cuts.problem.peaks(trial.violation, settings.FLOW_NOISE)
        achieved = self._decrease(scope, watched, trial.x, trial.values)
        ratio = achieved / predicted if predicted > 0 else 0.0
        if ratio >= settings.ACCEPTED:
            return True, ratio
        credit = -min(self._decrease(scope, watched, *centre) for centre in self._centres)
        return achieved + credit >= settings.ACCEPTED * (predicted + credit), ratio

    def of_violations(self, scope: Scope, steps_back: int = 0) -> float:
        """Return what the violations of the centre, or of an earlier one, cost at the prohibitive price."""
        _, values = self._centres[max(-1 - steps_back, -len(self._centres))]
        return self._prohibitive * float(np.maximum(values + scope.backoff, 0) @ (self._cuts.is_cut & ~self._is_cost))

    def _decrease(self, scope: Scope, watched: Bools, x: Floats, values: Floats) -> float:
        """Return by how much the function is lower at `x`, which has these `values`, than at the centre."""
        weights = self._prohibitive * (watched & ~self._is_cost) if self._is_elastic else self._weights
        before, after = (
            scope.objective(point, own[self._is_cost]) + float(weights @ np.maximum(own + scope.backoff, 0))
            for point, own in (self._centres[-1], (x, values))
        )
        return before - after
