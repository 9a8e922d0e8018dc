"""Step 3 of Algorithm 1, the master's next point, with the aids that make it converge in few iterations."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.directions import columns_to_close
from pp_drcc.solve.cutting_planes.margins import safety_margins
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.cutting_planes.oracle import Trial
from pp_drcc.solve.cutting_planes.trust_region import TrustRegion, is_dear
from pp_drcc.solve.deadline import Deadline

# The allowed gap is spent on the margins, the directions of storage, and the distance to the bound.
_MARGIN_SHARE, _DIRECTION_SHARE, _CLOSE_SHARE = 0.2, 0.1, 0.8
_LAGGING_SHARE = 0.5  # of the allowed gap: the bound lags if the trust region costs more, and the cuts miss less
_MARGIN, _HURRIED_MARGIN = 0.5, 1.5  # in recent misses: enough about every other time, and nearly always
_HURRY_AFTER = 3  # a search with no safe point after one part in this many of its time looks for nothing else
_BOUND_EVERY = 3  # iterations; an LP without the trust region is far from the last basis, and so is the next
_DIRECTIONS_BY = 12  # iterations; by then the cuts are good enough to choose between charging and discharging
_MOST_REPEATS = 4  # by then the margins have faded, and the trust region has been widened
_SAME_POINT = 1e-7  # the LP's tolerance, with room


class Steering:
    """Chooses the next point of one run."""

    def __init__(self, master: Master, region: TrustRegion, deadline: Deadline, rough: bool) -> None:
        """A `rough` run needs no safe point. Margins and repairs would only lead caps and large blocks astray."""
        self._master, self._problem, self._deadline = master, master.problem, deadline
        self._hurry = deadline if rough else deadline.share(_HURRY_AFTER)
        self._region = region
        self._rough = rough and any(is_dear(block) or block.curved.any() for block in self._problem.blocks)
        self._upper = master.scope.upper.copy()  # with the directions of storage that have been closed
        self._open_bound = np.inf  # the lower bound from before any was
        self._steps, self._bounded_at = 0, -_BOUND_EVERY
        self._least_violating: Floats | None = None  # the master's last point at which the cuts left no safe one
        self._repeats = 0  # how often it has come back there

    @property
    def stuck_at(self) -> Floats | None:
        """The unsafe point to which the master keeps returning, if any. Further cuts would only repeat themselves."""
        return self._least_violating if self._repeats >= _MOST_REPEATS else None

    @property
    def bound(self) -> float:
        """A lower bound on the optimum of the whole scope."""
        return min(self._master.bound, self._open_bound)

    @property
    def narrowed(self) -> bool:
        """Whether the master's own bound has come to concern only a part of its scope."""
        return self._open_bound < np.inf

    def next_point(self, trial: Trial, allowed_gap: float, have_safe: bool) -> Floats:
        """Solve the master near `trial`. If time runs out, the point stays."""
        master = self._master
        if self._bound_lags(trial, allowed_gap):
            master.bound_without_box(trial.x, self._upper, self._deadline)
            self._bounded_at = self._steps
        if master.penalty * master.excess > 2 * master.held_back:  # the excess is not the trust region's doing
            master.stop_sparsifying()

        hurried = not have_safe and self._hurry.passed(have_safe=True)
        close, overlaps = self._is_close(trial, allowed_gap), self._problem.overlapping(trial.x).any()
        if overlaps and (close or hurried or self._steps >= _DIRECTIONS_BY):
            self._close_directions(trial.x, _DIRECTION_SHARE * allowed_gap)
        if hurried:
            margins = safety_margins(master, _HURRIED_MARGIN, np.inf)
        else:
            margins = safety_margins(master, 0.0 if self._rough else _MARGIN, _MARGIN_SHARE * allowed_gap)

        x = self._repair(trial, margins) if close and not (trial.safe or overlaps or self._rough) else None
        if x is None:
            x = self._step(trial, margins)
        self._steps += 1
        if master.excess and have_safe:
            is_repeat = self._least_violating is not None and np.abs(x - self._least_violating).max() < _SAME_POINT
            self._least_violating, self._repeats = x, (self._repeats + 1) * is_repeat
        return x

    def _bound_lags(self, trial: Trial, allowed_gap: float) -> bool:
        """Say whether the cuts are good enough, and only the duals within the trust region give a poor bound."""
        lags = trial.cut_error < _LAGGING_SHARE * allowed_gap < self._master.held_back
        is_due = self._steps > 0 and self._steps >= self._bounded_at + _BOUND_EVERY
        return lags and is_due and not self._is_close(trial, allowed_gap)

    def _is_close(self, trial: Trial, allowed_gap: float) -> bool:
        """Say whether the point, with its excesses repaired, would be within the gap."""
        distance = trial.objective + trial.repair_cost - self._master.bound
        return trial.reached and not self._master.excess and distance < _CLOSE_SHARE * allowed_gap

    def _box(self, x: Floats) -> tuple[Floats, Floats]:
        whole_range = self._master.scope.lower, self._upper
        if not self._problem.meets_rows(x):  # a small box might hold no point that does
            return whole_range
        return self._region.around(x, *whole_range)

    def _step(self, trial: Trial, margins: list[Floats]) -> Floats:
        """Go to the master's optimum within the trust region. Near a safe point, widen it until it holds one."""
        master, box = self._master, self._box(trial.x)
        expects_safe = trial.nearly_safe and not master.excess
        x = master.solve(trial.x, box, margins, self._deadline)
        while x is not None and master.excess and expects_safe and self._region.is_narrowed:
            self._region.widen()
            box = self._box(trial.x)
            x = master.solve(trial.x, box, margins, self._deadline)
        if x is None:
            return trial.x
        master.raise_bound(box, self._upper)
        if self._steps and trial.reached:
            self._region.record(trial.x, x)
        return x

    def _repair(self, trial: Trial, margins: list[Floats]) -> Floats | None:
        """Only safety is missing: do more, and nothing less. Such a step is short, so the cuts predict it well."""
        if not self._problem.meets_rows(trial.x):
            return None
        lower, upper = self._box(trial.x)
        decisions = slice(self._problem.decision_count)
        lower[decisions] = np.minimum(trial.x, upper)[decisions]
        x = self._master.solve(trial.x, (lower, upper), margins, self._deadline)
        failed, self._master.excess = self._master.excess > 0, 0.0
        return None if failed else x

    def _close_directions(self, x: Floats, tolerance: float) -> None:
        seconds = self._deadline.seconds(have_safe=True)
        closed, proven = columns_to_close(self._master, x, self._upper, tolerance, seconds)
        if not self.narrowed:
            self._open_bound = max(self._master.bound, proven)
        self._upper[closed] = 0
        self._region = TrustRegion(self._problem)
