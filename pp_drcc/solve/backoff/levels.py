"""Solving some problems at a *level*, which tightens every limit by that many of its own standard deviations.

That moves the cuts and leaves them true, so each further level takes few iterations. The held-out test has the
last word on safety. So where the last iterations are dear, a level may end a little beyond its tightened limits.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.model.resampled import Unseen
from pp_drcc.risk.kernel import moments
from pp_drcc.risk.methods import deviations
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.duals import priced_as
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.settings import GAP, INTEGER_GAP, LARGE_BLOCK, ROUGH_GAP, Aim
from pp_drcc.solve.stages import Stages

NO_SPREAD = 1e-8  # percent: what rounding leaves where nothing varies
HIGHEST_EXPECTED = 2.5  # deviations; resampled errors cannot tell higher levels apart
_TEST_MARGIN = 0.75  # a test of the usual size is passed by a schedule with this share of the allowed risk
_SOLVES_AHEAD = 4  # among which the time is shared
_NEAR_ENOUGH = 0.15  # deviations by which a level may be missed
_ROOM = 1e-4  # percent left to a limit that a schedule misses, so that it has no price unless something is done for it
# What caps gain beyond a gap of this over the number of fitted samples only fits their chance.
_CHANCE = 2.0
_LOOSE_GAP = 0.5  # of caps, where only the limits that bind and their deviations are wanted
_PATIENCE, _IMPATIENT_FACTOR = 4, 2  # after so many iterations the gap of caps eases off, by up to this factor


@dataclass(frozen=True)
class Rung:
    """One schedule of all the problems."""

    level: float  # for a schedule beyond the safest level, that level
    x: list[Floats]
    outcomes: list[Outcome] | None = None  # if it has been solved, and is no blend


def limits_bind(outcomes: list[Outcome]) -> bool:
    """Say whether looser limits would give another schedule: a cheaper one, or one with wider envelopes."""
    return any(block.shadow.any() or np.any(block.narrows) for outcome in outcomes for block in outcome.blocks)


def spare_gap(outcomes: Iterable[Outcome]) -> float:
    """Return the money by which some problems together stay below the widest gap that counts as finished."""
    return sum(INTEGER_GAP * own.action_cost - (own.objective - own.bound) for own in outcomes if own.safe)


def sketch(searches: list[Stages], deadline: Deadline) -> Rung:
    """Solve level 0 roughly, and with the integer variables relaxed."""
    loose, pieces = Aim(_LOOSE_GAP, _LOOSE_GAP, rough=True), _SOLVES_AHEAD * len(searches)
    outcomes = [search.sketch(deadline.share(pieces), loose if has_caps(search) else None) for search in searches]
    return Rung(0.0, [outcome.x for outcome in outcomes], outcomes)


class Levels:
    """The levels of some problems that share one."""

    def __init__(self, searches: list[Stages], sketches: list[Outcome], deadline: Deadline) -> None:
        """The deviations are those at the `sketches`."""
        self.searches, self.deadline = searches, deadline
        self._spreads = [
            search.problem.per_function(map(_spread, search.offsets_of(sketch)))
            for search, sketch in zip(searches, sketches, strict=True)
        ]
        level, samples = searches[0].problem.blocks[0].level, searches[0].problem.blocks[0].snapshot.errors.shape[1]
        # At this level the limits hold only on average.
        self.boldest = -deviations(level.method, level.epsilon, level.tau, samples)
        self.latest = sketches  # of the last level solved
        self._is_anchored = False

    def expected(self, sketches: list[Outcome], risk: float, seed: int) -> float:
        """Return the level that would bring enough resampled errors within all limits, in every period."""
        needed: dict[int, Floats] = {}
        for search, sketch, spreads in zip(self.searches, sketches, self._spreads, strict=True):
            blocks = zip(
                search.problem.blocks, sketch.blocks, search.offsets_of(sketch), search.problem.functions, strict=True
            )
            for block, final, fitted, functions in blocks:
                spread = spreads[functions]
                near, unseen = Unseen(seed).run(block, final.dispatch, fitted)
                varying, period = spread[near] > 0, block.snapshot.period
                if varying.any():
                    # What a sketch lacks only because it is rough, any level will make good.
                    reached = block.bands.half_width + sketch.safe * sketch.violation[functions][:COST]
                    beyond = (unseen - reached[near, None])[varying] / spread[near[varying], None]
                    worst = np.nan_to_num(beyond.max(axis=0), nan=HIGHEST_EXPECTED)
                    needed[period] = np.maximum(needed.get(period, worst), worst)
        levels = [float(np.quantile(own, 1 - _TEST_MARGIN * risk)) for own in needed.values()]
        single_limit = self.boldest - float(ndtri(risk))  # no test is passed much below this
        return max(min(max(levels, default=-np.inf), HIGHEST_EXPECTED), single_limit)

    def solve(self, level: float, near: Rung, easing: float = 1.0) -> Rung:
        """Solve `level`, starting from the solved rung `near`. An `easing` above 1 widens the gap by that factor."""
        assert near.outcomes is not None
        # The first level after the sketch is the one that matters, and the others start from it.
        ahead = _SOLVES_AHEAD if self._is_anchored else 2
        solved: list[Outcome] = []
        self._is_anchored = True
        for search, spread, before in zip(self.searches, self._spreads, near.outcomes, strict=True):
            time = self.deadline.share(ahead * len(self.searches) - len(solved))
            search.start = _predicted(search, before, (level - near.level) * spread)
            outcome = search.solve(level * spread, time, _aim(search, easing))
            if outcome.safe and (outcome.violation > easing * _NEAR_ENOUGH * spread + _ROOM).any():
                outcome = search.solve(level * spread, time, Aim(_gap(search, easing), _gap(search, easing)))
            if outcome.bound == -np.inf and before.safe and level >= near.level:  # no time was left for an LP
                outcome = replace(outcome, bound=before.bound)
            solved.append(outcome)
        self.latest = solved
        return Rung(level, [outcome.x for outcome in self.latest], self.latest)

    def sum_up(self, rung: Rung) -> list[Outcome]:
        """Return a rung's outcomes, with the back-offs that it really keeps, and with their bound and prices."""
        solved, outcomes = rung.outcomes or [], []
        for number, (search, x) in enumerate(zip(self.searches, rung.x, strict=True)):
            is_final = solved and search.problem.integer.any() and np.array_equal(solved[number].x, x)
            outcomes.append(solved[number] if is_final and spare_gap(solved) >= 0 else self._bounded(number, rung))
        return outcomes

    def _bounded(self, number: int, rung: Rung) -> Outcome:
        """Solve one problem again at the rung's limits. The schedule stands, and only the bound can gain."""
        search, x, backoff = self.searches[number], rung.x[number], rung.level * self._spreads[number]
        problem, bundle, latest = search.problem, search.bundle, self.latest[number]
        trial = bundle.evaluate(search.scope(backoff), x)
        assert trial is not None  # the test has run it
        kept = search.scope(backoff - np.maximum(trial.violation + _ROOM, 0))
        outcome = bundle.sum_up(Status.SAFE, kept, bundle.evaluate(kept, x))
        gap = _gap(search)
        aim = Aim(gap, gap, rough=True, rounds=1) if problem.integer.any() else Aim(2 * gap, 1.0, 2, rough=True)
        search.start = x
        bounding = search.solve(kept.backoff, self.deadline.share(len(self.searches)), aim, widen=False)
        if bounding.safe:
            outcome = replace(priced_as(outcome, bounding), status=bounding.status, bound=bounding.bound)
        if problem.widening and latest.safe and (floors := bundle.evaluate(kept, np.maximum(x, problem.at_floors))):
            pairs = zip(outcome.blocks, latest.blocks, strict=True)
            blocks = tuple(replace(own, narrows=other.narrows) for own, other in pairs)
            outcome = replace(outcome, blocks=blocks, bound=outcome.bound + outcome.objective - floors.objective)
        return outcome


def has_caps(search: Stages) -> bool:
    """Say whether a problem has decisions whose effect is curved."""
    return bool(search.problem.curved.any())


def _gap(search: Stages, easing: float = 1.0) -> float:
    """Return the gap to which a level's continuous decisions are solved."""
    samples = search.problem.blocks[0].snapshot.errors.shape[1]
    return max(easing * ROUGH_GAP, _CHANCE / samples) if has_caps(search) else easing * GAP


def _aim(search: Stages, easing: float) -> Aim | None:
    """Return how far to solve a level. The shares of a small grid are cheap to solve to the usual aim, None."""
    gap = _gap(search, easing)
    if search.problem.integer.any():
        return Aim(_gap(search), max(gap, (easing - 1) * ROUGH_GAP), rough=True, rounds=0, polished=easing == 1)
    if has_caps(search):
        return Aim(gap, _IMPATIENT_FACTOR * gap, _PATIENCE, rough=True)
    return Aim(gap, gap, rough=True) if easing > 1 or search.problem.size >= LARGE_BLOCK else None


def _predicted(search: Stages, before: Outcome, tightening: Floats) -> Floats:
    """Return a start for limits that are tighter than those of `before`: what caps lose grows with the square."""
    problem, x = search.problem, before.x.copy()
    if has_caps(search) and before.safe and before.action_cost > 0 and not len(problem.row_bound):
        rise = float(before.multipliers @ tightening)
        x[problem.curved] *= max(1 + rise / (2 * before.action_cost), 0) ** 2
    return np.minimum(x, problem.upper)


def _spread(fitted: Floats) -> Floats:
    """Return the standard deviation of each limit's value over the fitted samples."""
    spread = moments(fitted)[1]
    return np.where(spread > NO_SPREAD, spread, 0)
