"""Meeting a required reliability, by testing a fixed sequence of schedules on held-out samples.

The schedules come from the fitted samples alone, from careful to bold, and each is run under AC on the others.
The search stops at the first whose binomial bound misses the reliability, and the one before it is returned.
A schedule that is in truth less reliable is returned only if the first such in the sequence passes its test, which
has a probability of at most 1 - confidence. The fitted part flatters a schedule, so it cannot speak for one, but
it may speak against: the bound must also hold on both parts together.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from pp_drcc.actions.catalogue import expected_over
from pp_drcc.actions.share import CUT_MW
from pp_drcc.model.block import Block
from pp_drcc.model.level import Level
from pp_drcc.model.operating_point import OperatingPoint
from pp_drcc.risk.binomial import lower_bound
from pp_drcc.solve.cutting_planes.summing_up import sum_up
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.goals import Search
from pp_drcc.solve.outcome import BlockOutcome, Outcome, Status
from pp_drcc.solve.risk_level.ladder import Ladder, Rung
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study

_WIDEST_LOGIT = 14.0  # a risk of one in a million, which no set of samples can tell from none


def solve_for_reliability(study: Study, searches: list[Search], options: Options, deadline: Deadline) -> list[Outcome]:
    """Return the boldest schedule of all the problems that passes its test in every period."""
    assert options.reliability is not None
    sketches = [search.sketch(deadline.share(4 * len(searches))) for search in searches]
    if not all(sketch.blocks for sketch in sketches):
        return [replace(sketch, blocks=()) for sketch in sketches]
    ladder = Ladder(searches, sketches, 1 - options.reliability, options.seed, deadline)
    passed: tuple[Rung, dict[int, Level]] | None = None
    late = False
    for rung in ladder.rungs():
        levels = _test(study, searches, rung, options.confidence)
        if min(level.bound for level in levels.values()) < options.reliability:
            if passed is None:
                return _outcomes_of(rung, levels, Status.UNRELIABLE, ladder, searches, deadline)
            break
        passed = rung, levels
        if late := deadline.passed(have_safe=True):
            break
    if passed is None:
        return ladder.latest
    outcomes = _outcomes_of(*passed, Status.SAFE if late else None, ladder, searches, deadline)
    return [_costed_on_all(study, search, outcome) for search, outcome in zip(searches, outcomes, strict=True)]


def _test(study: Study, searches: list[Search], rung: Rung, confidence: float) -> dict[int, Level]:
    """Run a schedule under AC. Each period's bound is the lower of those on its held-out samples and on all."""
    held = {period: np.ones(study.errors.count(period), bool) for period in range(study.period_count)}
    levels = {}
    for search, x in zip(searches, rung.x, strict=True):
        for block, span in zip(search.problem.blocks, search.problem.spans, strict=True):
            period = block.snapshot.period
            point = OperatingPoint(block.feeder, block.dispatch(x[span]), block.limits, study.grid.monitored)
            held[period] &= point.count_beyond(study.errors.at(period, block.feeder.members))[1]
            levels[period] = block.level
    for period, level in levels.items():
        assert level.fitted is not None
        every, held_out = held[period], np.delete(held[period], level.fitted)
        bound = min(lower_bound(int(cases.sum()), len(cases), confidence) for cases in (held_out, every))
        levels[period] = replace(level, held_out_share=float(held_out.mean()), bound=bound)
    return levels


def _outcomes_of(
    rung: Rung,
    levels: dict[int, Level],
    status: Status | None,
    ladder: Ladder,
    searches: list[Search],
    deadline: Deadline,
) -> list[Outcome]:
    """Sum up a rung. A blend has no bound and no prices of its own, and gets those of a solve at its level."""
    outcomes = rung.outcomes
    if outcomes is None:
        ladder.move_to(rung.level)
        outcomes = []
        for search, x in zip(searches, rung.x, strict=True):
            solved = search.solve(deadline.share(len(searches)), start=x)
            master, trial = search.planes.master, search.planes.oracle.evaluate(x)
            finished = Status.OPTIMAL if solved.status is Status.OPTIMAL and not ladder.stopped_early else Status.SAFE
            outcomes.append(sum_up(master, finished, trial, solved.bound if solved.safe else -np.inf, 0))
    epsilon = _binding_epsilon(searches, outcomes, next(iter(levels.values())))
    return [
        replace(
            outcome,
            status=status or outcome.status,
            iterations=search.planes.iterations,
            blocks=tuple(
                replace(block, level=replace(levels[period], tuned_epsilon=epsilon))
                for block, (period, _) in zip(outcome.blocks, outcome.cells, strict=True)
            ),
        )
        for search, outcome in zip(searches, outcomes, strict=True)
    ]


def _binding_epsilon(searches: list[Search], outcomes: list[Outcome], level: Level) -> float:
    """Return the epsilon at which the fitted samples just reach the limits that bind, weighted by their prices."""
    binding = []
    for search, outcome in zip(searches, outcomes, strict=True):
        if not any(final.shadow.any() for final in outcome.blocks):
            continue
        for block, final, fitted in zip(search.problem.blocks, outcome.blocks, search.offsets_of(outcome), strict=True):
            if len(limits := np.flatnonzero(final.shadow)):
                binding.append((block, limits, (final.shadow / block.bands.scale)[limits], fitted[limits]))

    def excess(logit: float) -> float:
        total = 0.0
        for block, limits, price, fitted in binding:
            reach, _ = replace(block.level, epsilon=float(expit(logit))).risk.reach(fitted)
            total += float(price @ (reach - block.bands.half_width[limits]))
        return total

    if not binding:
        return level.epsilon
    if excess(_WIDEST_LOGIT) >= 0:
        return float(expit(_WIDEST_LOGIT))
    if excess(-_WIDEST_LOGIT) <= 0:
        return float(expit(-_WIDEST_LOGIT))
    return float(expit(brentq(excess, -_WIDEST_LOGIT, _WIDEST_LOGIT, xtol=1e-4)))


def _costed_on_all(study: Study, search: Search, outcome: Outcome) -> Outcome:
    """Return `outcome` with its costs and expected losses on all samples, whatever the split."""
    parts = zip(search.problem.blocks, outcome.blocks, strict=True)
    return replace(outcome, blocks=tuple(_block_on_all(study, block, final) for block, final in parts))


def _block_on_all(study: Study, block: Block, final: BlockOutcome) -> BlockOutcome:
    """A block in which one of the samples diverges keeps its cost on the fitted ones."""
    snapshot = block.snapshot
    errors = study.errors.at(snapshot.period, block.feeder.members)
    dispatch, simulation = expected_over(final.dispatch, errors), block.simulate(final.dispatch, errors)
    if simulation is None:
        return final
    cuts = snapshot.hours * float(snapshot.cut_price @ dispatch.outputs[CUT_MW.name])
    return replace(final, dispatch=dispatch, cost=simulation.cost + cuts)
