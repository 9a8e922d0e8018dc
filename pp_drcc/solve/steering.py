"""Step 3 of Algorithm 1, the master's next point, with the aids that make it converge in few iterations."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.directions import columns_to_close
from pp_drcc.solve.margins import safety_margins
from pp_drcc.solve.master import Master
from pp_drcc.solve.oracle import Trial
from pp_drcc.solve.trust_region import TrustRegion

# The allowed gap is spent on the margins, the directions of storage, and the distance to the bound.
_MARGIN_SHARE, _DIRECTION_SHARE, _CLOSE_SHARE = 0.2, 0.1, 0.8
_LEAST_SHARE = 0.1  # for the margins, once only safety is missing
# A margin is this many recent misses: while the cuts improve, once only safety is missing, and when time is short.
_USUAL_MARGIN, _CLOSE_MARGIN, _HURRIED_MARGIN = 0.5, 1.0, 1.5
_HURRY_AFTER = 3  # a search with no safe point after one part in this many of its time looks for nothing else
_WELL_PREDICTED = 0.02  # the cuts' error, as a share of what the trust region holds back, below which it widens
_CURVED_START = 0.1  # a cap that takes this share of the energy clips most samples of a usual error
_DIRECTIONS_BY = 12  # iterations; by then the cuts are good enough to choose between charging and discharging


class Steering:
    """Chooses the next point of one run."""

    def __init__(self, master: Master, region: TrustRegion, deadline: Deadline) -> None:
        self._master, self._problem, self._deadline = master, master.problem, deadline
        self._hurry = deadline.share(_HURRY_AFTER)
        self._region = region
        self._upper = master.scope.upper.copy()  # with the directions of storage that have been closed
        self._open_bound = np.inf  # the lower bound from before any was
        self._steps = 0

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
        master, region = self._master, self._region
        if (start := self._curved_start(trial)) is not None:
            return start
        hurried = not have_safe and self._hurry.passed(have_safe=True)
        distance = trial.objective + trial.repair_cost - master.bound
        close = trial.reached and not master.excess and distance < _CLOSE_SHARE * allowed_gap
        if self._problem.overlapping(trial.x).any() and (close or hurried or self._steps >= _DIRECTIONS_BY):
            region = self._close_directions(trial.x, _DIRECTION_SHARE * allowed_gap)
        elif close:  # only safety is missing, and a short step is a well-predicted one
            region.shorten()
        elif self._steps and trial.cut_error < _WELL_PREDICTED * master.held_back:
            region.widen()
        if master.penalty * master.excess > 2 * master.held_back:  # the excess is not the trust region's doing
            master.stop_sparsifying()

        if hurried:
            margins = safety_margins(master, _HURRIED_MARGIN, np.inf)
        elif close:
            margins = safety_margins(master, _CLOSE_MARGIN, _MARGIN_SHARE * allowed_gap, _LEAST_SHARE * allowed_gap)
        else:
            margins = safety_margins(master, _USUAL_MARGIN, _MARGIN_SHARE * allowed_gap)
        box = master.scope.lower, self._upper
        if self._problem.meets_rows(trial.x):  # else a small box might hold no point that does
            box = region.around(trial.x, *box)
        x = master.solve(trial.x, box, margins, self._deadline)
        if x is None:
            return trial.x
        master.raise_bound(box, self._upper)
        if self._steps and trial.reached:
            region.record(trial.x, x)
        self._steps += 1
        return x

    def _curved_start(self, trial: Trial) -> Floats | None:
        """Leave rest by a step in all curved decisions, since their slopes at rest say little."""
        curved = self._problem.curved
        if self._steps or trial.safe or not curved.any() or trial.x[curved].any():
            return None
        start = np.where(curved, np.minimum(_CURVED_START, self._upper), trial.x)
        return start if start[curved].any() and self._problem.meets_rows(start) else None

    def _close_directions(self, x: Floats, tolerance: float) -> TrustRegion:
        seconds = self._deadline.seconds(have_safe=True)
        closed, proven = columns_to_close(self._master, x, self._upper, tolerance, seconds)
        if not self.narrowed:
            self._open_bound = max(self._master.bound, proven)
        self._upper[closed] = 0
        self._region = TrustRegion(self._problem)
        return self._region
