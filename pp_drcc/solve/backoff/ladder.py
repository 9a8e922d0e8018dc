"""The schedules that `reliability` tests, from careful to bold. They depend on the fitted samples alone.

Only a few levels are solved. Between two of them the schedules are blends, which hold the blended limits as far as
the risk is convex.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.grid.limits import TOLERANCE_PERCENT
from pp_drcc.model.problem import Problem
from pp_drcc.risk.kernel import moments
from pp_drcc.solve.backoff.levels import NO_SPREAD, Levels, Rung, has_caps, limits_bind
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.settings import LEAST_ORDER, NO_DECISION
from pp_drcc.solve.small_orders import is_small
from pp_drcc.solve.stages import Stages


@dataclass(frozen=True)
class _Spacing:
    """Which levels are solved. All are in deviations."""

    anchor: float  # the first, from the level at which the test is expected to be passed narrowly
    above: dict[float, float]  # the more careful ones, from the anchor, each with the easing of its gap
    stride: float  # between the bolder ones, which are solved as they are reached
    easing: float = 1.0  # of their gap


_FOR_SHARES = _Spacing(-0.1, {0.6: 1, 2.6: 10}, 0.6)
# Scaled to another level, caps are about as good as the anchor's own, so the anchor lies below where most tests end.
_FOR_CAPS = _Spacing(-0.35, {0.85: 5, 2.85: 20}, 0.6, 1.5)
_FOR_INTEGERS = _Spacing(0.0, {0.15: 1, 0.3: 1, 0.55: 3, 0.9: 3, 1.5: 10, 2.5: 10}, 0.15)  # they do not blend
_BLEND_STEP = 0.05  # deviations, or about 12 % of the risk
_BLENDS_FROM_SAFEST = (0.35, 0.6, 0.76, 0.87, 0.95)  # shares of the way to the next level
_STRIDE_OUT_OF_REACH = 0.3
_TOWARDS_LIGHTEST = (0.1, 0.25, 0.5, 1.0)  # beyond the safest level: shares of the way to cutting all that may be


class Ladder:
    """Yields the rungs of some problems that share one level."""

    def __init__(self, levels: Levels, sketch: Rung, expected: float) -> None:
        self._levels, self._searches, self._sketch = levels, levels.searches, sketch
        self._blends = not any(search.problem.integer.any() for search in self._searches)
        blending = _FOR_CAPS if any(map(has_caps, self._searches)) else _FOR_SHARES
        self._spacing = blending if self._blends else _FOR_INTEGERS
        self._anchor = max(expected + self._spacing.anchor, levels.boldest)
        self._out_of_reach: list[list[Floats]] = []  # the least-violating points of levels, highest first
        self.stopped_early = False  # whether some level ended short of its gap, or there was no time for it

    def rungs(self) -> Iterator[Rung]:
        """Yield the schedules in the order in which they are tested."""
        if not (solved := self._solve_careful_levels()):
            return
        yield from map(self._orderable, self._beyond(solved[0]))
        yield self._orderable(solved[0])
        for careful, bold in pairwise(self._with_bolder_levels(solved)):
            yield from map(self._orderable, [*self._between(careful, bold), bold])

    def _solve_careful_levels(self) -> list[Rung]:
        """Return the anchor and the levels above it that are within reach, highest first.

        Each starts from the one below, and is wanted less exactly. Where the anchor is out of reach, it is lowered.
        """
        if _is_out_of_reach(self._sketch) and _is_out_of_reach(self._solve(self._levels.boldest, self._sketch)):
            return []  # and so is every level between
        rung = self._solve(self._anchor, self._sketch)
        while _is_out_of_reach(rung) and rung.level > self._levels.boldest:
            self._out_of_reach.append(rung.x)
            rung = self._solve(max(rung.level - _STRIDE_OUT_OF_REACH, self._levels.boldest), rung)
        if not _is_safe(rung):
            return []
        solved = [rung]
        for offset, easing in self._spacing.above.items():
            if self._out_of_reach or self._levels.deadline.passed(have_safe=False):
                break
            rung = self._solve(self._anchor + offset, rung, easing)
            if not _is_safe(rung):
                self._out_of_reach += [rung.x] * _is_out_of_reach(rung)
                break
            solved.insert(0, rung)
        return solved

    def _with_bolder_levels(self, solved: list[Rung]) -> Iterator[Rung]:
        yield from solved
        rung = solved[-1]
        while rung.level > self._levels.boldest and limits_bind(_outcomes(rung)):
            if self._levels.deadline.passed(have_safe=True):
                self.stopped_early = True
                return
            rung = self._solve(max(rung.level - self._spacing.stride, self._levels.boldest), rung, self._spacing.easing)
            if not _is_safe(rung):
                return
            yield rung

    def _solve(self, level: float, near: Rung, easing: float = 1.0) -> Rung:
        rung = self._levels.solve(level, near, easing)
        self.stopped_early |= self._blends and any(outcome.status is Status.SAFE for outcome in _outcomes(rung))
        return rung

    def _between(self, careful: Rung, bold: Rung) -> Iterator[Rung]:
        if not self._blends:
            return
        width = careful.level - bold.level
        steps = max(round(width / _BLEND_STEP), 1)
        for share in _BLENDS_FROM_SAFEST if width > 1.5 * self._spacing.stride else np.arange(1, steps) / steps:
            x = [one + share * (other - one) for one, other in zip(careful.x, bold.x, strict=True)]
            if self._admitted(x):
                yield Rung(careful.level - share * width, x)

    def _beyond(self, top: Rung) -> list[Rung]:
        """Return what may be safer still: the least-violating points of higher levels, and cutting ever more.

        With heavy tails the fitted samples can miss what the test holds. Each must keep the fitted samples
        further from the limits than the next, since cutting more can also do harm.
        """
        candidates = self._out_of_reach[::-1]
        problems = [search.problem for search in self._searches]
        lightest = [_lightest(own, x) for own, x in zip(problems, top.x, strict=True)]
        candidates += [
            [x + share * (light - x) for x, light in zip(top.x, lightest, strict=True)] for share in _TOWARDS_LIGHTEST
        ]
        rungs, clearance = [], self._clearance(top.x)
        for x in filter(self._admitted, candidates):
            if (own := self._clearance(x)) > clearance:
                rungs.append(Rung(top.level, x))
                clearance = own
        return rungs[::-1]

    def _orderable(self, rung: Rung) -> Rung:
        """Return `rung` with orders that are too small to matter rounded up, where the rows allow it."""
        x = [_without_crumbs(search, own) for search, own in zip(self._searches, rung.x, strict=True)]
        return replace(rung, x=x) if self._admitted(x) else rung

    def _admitted(self, x: list[Floats]) -> bool:
        return all(search.problem.admits(own) for search, own in zip(self._searches, x, strict=True))

    def _clearance(self, x: list[Floats]) -> float:
        """Return the fewest deviations that lie between a limit and the mean of the fitted samples."""
        least = np.inf
        for search, own in zip(self._searches, x, strict=True):
            if (offsets := search.bundle.oracle.offsets_at(own)) is None:
                return -np.inf
            for block, fitted in zip(search.problem.blocks, offsets, strict=True):
                mean, deviation = moments(fitted)
                room = block.bands.half_width - np.abs(mean) + TOLERANCE_PERCENT
                least = min(least, float((room / np.maximum(deviation, NO_SPREAD)).min()))
        return least


def _outcomes(rung: Rung) -> list[Outcome]:
    return rung.outcomes or []


def _is_safe(rung: Rung) -> bool:
    return all(outcome.safe for outcome in _outcomes(rung))


def _is_out_of_reach(rung: Rung) -> bool:
    """Say whether a level has been shown to have no schedule, which is more than that none was found."""
    failed = [outcome.status for outcome in _outcomes(rung) if not outcome.safe]
    return set(failed) == {Status.INFEASIBLE}


def _lightest(problem: Problem, x: Floats) -> Floats:
    """Return `x` with all shed and curtailed that may be. The shares that an allocation minimises rise with that."""
    lightest = np.where(problem.lightens, problem.upper, x)
    lightest[problem.objectives] = problem.upper[problem.objectives]
    return lightest


def _without_crumbs(search: Stages, x: Floats) -> Floats:
    return np.where(is_small(search.problem, x), LEAST_ORDER, np.where(x < NO_DECISION, search.problem.lower, x))
