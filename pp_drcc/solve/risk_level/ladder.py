"""The schedules that `reliability` tests, from careful to bold. They depend on the fitted samples alone.

A *level* tightens every limit by that many of its own standard deviations. That moves the cuts and leaves them
true, so each further level is solved in a few iterations. Only a few levels are solved at all: between two of them
the schedules are blends, which hold the blended limits since the risk is convex.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import ndtri

from pp_drcc.arrays import Floats
from pp_drcc.grid.limits import TOLERANCE_PERCENT
from pp_drcc.model.resampled import Unseen
from pp_drcc.risk.deviations import deviations
from pp_drcc.risk.kernel import moments
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.goals import Search
from pp_drcc.solve.outcome import Outcome, Status

# Levels, counted from the one at which the test is expected to be passed narrowly.
_SAFEST, _CAREFUL = 2.5, 0.5
_BLENDS_FROM_SAFEST = (0.3, 0.55, 0.75, 0.88)  # shares of the way to the careful level
_STRIDE, _BLENDS_PER_STRIDE = 0.6, 12  # a blend is then 0.05 deviations, or about 12 % of the risk, from the next
_WHOLE_LEVELS, _WHOLE_STRIDE = (2.5, 1.4, 0.8, 0.4), 0.25  # whole decisions do not blend, so more levels are solved
_TOWARDS_LIGHTEST = (0.1, 0.25, 0.5, 1.0)  # beyond the safest level: shares of the way to cutting all that may be
_TEST_MARGIN = 0.75  # a test of the usual size is passed by a schedule with this share of the allowed risk
_NO_SPREAD = 1e-8  # percent: what rounding leaves where nothing varies
_SOLVES_AHEAD = 4  # among which the time is shared


@dataclass(frozen=True)
class Rung:
    """One schedule of all the problems."""

    level: float  # for a schedule beyond the safest level, that level
    x: list[Floats]
    outcomes: list[Outcome] | None = None  # if it has been solved to the gap


class Ladder:
    """Yields the rungs of some problems that share one level."""

    def __init__(
        self, searches: list[Search], sketches: list[Outcome], risk: float, seed: int, deadline: Deadline
    ) -> None:
        """`sketches` are rough solutions at level 0, which give the deviations and the level to expect for `risk`."""
        self._searches, self._deadline = searches, deadline
        self._blends = not any(search.problem.whole.any() for search in searches)
        self.latest = sketches  # of the last level solved
        self.stopped_early = False  # whether the solve of some level ended short of its gap
        self._spreads = [
            list(map(_spread, search.offsets_of(sketch))) for search, sketch in zip(searches, sketches, strict=True)
        ]
        level = searches[0].problem.blocks[0].level
        self._boldest = -deviations(level.method, level.epsilon)  # where the limits hold only on average
        single_limit = self._boldest - float(ndtri(risk))  # no test is passed much below this
        self._expected = max(self._expected_level(sketches, risk, seed), single_limit)

    def _expected_level(self, sketches: list[Outcome], risk: float, seed: int) -> float:
        """Return the level that would bring enough resampled errors within all limits, in every period."""
        needed: dict[int, Floats] = {}
        for search, sketch, spreads in zip(self._searches, sketches, self._spreads, strict=True):
            blocks = zip(search.problem.blocks, sketch.blocks, search.offsets_of(sketch), spreads, strict=True)
            for block, final, fitted, spread in blocks:
                near, unseen = Unseen(seed).run(block, final.dispatch, fitted)
                varying, period = spread[near] > 0, block.snapshot.period
                if varying.any():
                    beyond = (unseen - block.bands.half_width[near, None])[varying] / spread[near[varying], None]
                    worst = np.nan_to_num(beyond.max(axis=0), nan=_SAFEST)
                    needed[period] = np.maximum(needed.get(period, worst), worst)
        levels = [float(np.quantile(own, 1 - _TEST_MARGIN * risk)) for own in needed.values()]
        return min(max(levels, default=-np.inf), _SAFEST)

    def _levels(self) -> Iterator[float]:
        first, stride = ((_SAFEST, _CAREFUL), _STRIDE) if self._blends else (_WHOLE_LEVELS, _WHOLE_STRIDE)
        yield from (self._expected + offset for offset in first)
        for strides in count(1):
            level = self._expected + first[-1] - strides * stride
            yield max(level, self._boldest)
            if level <= self._boldest:
                return

    def move_to(self, level: float) -> None:
        """Tighten all limits to `level`."""
        for search, spreads in zip(self._searches, self._spreads, strict=True):
            search.back_off([level * spread for spread in spreads])

    def _solve(self, level: float, roughly: bool) -> Rung:
        self.move_to(level)
        pieces = _SOLVES_AHEAD * len(self._searches)
        self.latest = [
            (search.sketch if roughly else search.solve)(self._deadline.share(pieces)) for search in self._searches
        ]
        self.stopped_early |= any(outcome.status is Status.SAFE for outcome in self.latest)
        return Rung(level, [outcome.x for outcome in self.latest], None if roughly else self.latest)

    def rungs(self) -> Iterator[Rung]:
        """Yield the schedules in the order in which they are tested. Bolder levels are solved as they are reached."""
        levels, out_of_reach = self._levels(), []
        for number, level in enumerate(levels):
            top = self._solve(level, roughly=self._blends and not number)
            if all(outcome.safe for outcome in self.latest):
                break
            if not all(outcome.safe or outcome.status is Status.INFEASIBLE for outcome in self.latest):
                return
            out_of_reach.append(top.x)
        else:
            return
        yield from self._beyond(top, out_of_reach)
        yield top
        for level in levels:
            if not any(block.shadow.any() for outcome in self.latest for block in outcome.blocks):
                return  # no limit binds, so a bolder level changes nothing
            bolder = self._solve(level, roughly=False)
            if not all(outcome.safe for outcome in self.latest):
                return
            yield from self._between(top, bolder)
            yield bolder
            top = bolder

    def _between(self, careful: Rung, bold: Rung) -> Iterator[Rung]:
        if not self._blends:
            return
        wide = careful.level - bold.level > 1.5 * _STRIDE
        for share in _BLENDS_FROM_SAFEST if wide else np.arange(1, _BLENDS_PER_STRIDE) / _BLENDS_PER_STRIDE:
            x = [one + share * (other - one) for one, other in zip(careful.x, bold.x, strict=True)]
            if self._admitted(x):
                yield Rung(careful.level + share * (bold.level - careful.level), x)

    def _beyond(self, top: Rung, out_of_reach: list[list[Floats]]) -> list[Rung]:
        """Return what may be safer still: the least-violating points of higher levels, and cutting ever more.

        With heavy tails the fitted samples can miss what the test holds. Each must keep the fitted samples
        further from the limits than the next, since cutting more can also do harm.
        """
        candidates = out_of_reach[::-1]
        lightest = [_lightest(search, x) for search, x in zip(self._searches, top.x, strict=True)]
        candidates += [
            [x + share * (light - x) for x, light in zip(top.x, lightest, strict=True)] for share in _TOWARDS_LIGHTEST
        ]
        rungs, clearance = [], self._clearance(top.x)
        for x in filter(self._admitted, candidates):
            if (own := self._clearance(x)) > clearance:
                rungs.append(Rung(top.level, x))
                clearance = own
        return rungs[::-1]

    def _admitted(self, x: list[Floats]) -> bool:
        return all(search.problem.admits(own) for search, own in zip(self._searches, x, strict=True))

    def _clearance(self, x: list[Floats]) -> float:
        """Return the fewest deviations that lie between a limit and the mean of the fitted samples."""
        least = np.inf
        for search, own in zip(self._searches, x, strict=True):
            if (offsets := search.fitted_offsets(own)) is None:
                return -np.inf
            for block, fitted in zip(search.problem.blocks, offsets, strict=True):
                mean, deviation = moments(fitted)
                room = block.bands.half_width - np.abs(mean) + TOLERANCE_PERCENT
                least = min(least, float((room / np.maximum(deviation, _NO_SPREAD)).min()))
        return least


def _spread(fitted: Floats) -> Floats:
    """Return the standard deviation of each limit's value over the fitted samples."""
    spread = moments(fitted)[1]
    return np.where(spread > _NO_SPREAD, spread, 0)


def _lightest(search: Search, x: Floats) -> Floats:
    """Return `x` with all shed and curtailed that may be."""
    lightest = x.copy()
    for block, span in zip(search.problem.blocks, search.problem.spans, strict=True):
        lightest[span] = np.where(block.lightens, block.upper, x[span])
    return lightest
