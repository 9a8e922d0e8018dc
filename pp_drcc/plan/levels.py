"""Tuning the risk level to a required reliability, by testing a fixed sequence on held-out samples.

Schedules are fitted to one part of the samples at ever bolder levels, and each is run under AC on the other
part. The search stops at the first whose binomial bound misses the reliability, and the one before it is
returned. A schedule that is in truth less reliable is returned only if the first such in the sequence
passes its test, which has a probability of at most 1 - confidence. The fitted part flatters a schedule, so it
cannot speak for one, but it may speak against: the bound must also hold on both parts together.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.arrays import Ints
from pp_drcc.errors import InputError
from pp_drcc.plan.attempt import Attempt, Level, Solved, first_level, share_of, split_into_problems
from pp_drcc.results.simulation import Operation
from pp_drcc.risk.binomial import fewest_cases, lower_bound
from pp_drcc.solve.loop import Deadline
from pp_drcc.solve.outcome import Status
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study

_FEWEST_FITTED, _MOST_FITTED = 20, 1000
_STEP = 1.12


@dataclass(frozen=True)
class Finish:
    """The end of one task. If the problems are safe but not `reliable`, the levels hold the best bounds."""

    problems: list[Solved]
    levels: list[Level]  # per period
    reliable: bool = True


def sequence(reliability: float, method: str) -> list[float]:
    """Return the epsilons to try. The steps are fine from a fifth of the allowed risk on.

    A kernel's tail is thin, so the tiny first ones of "kde" add only a few bandwidths beyond the worst sample.
    """
    start = (1 - reliability) / 5
    fine = [start * _STEP**step for step in range(math.ceil(math.log(0.95 / start, _STEP)))]
    tiny = [1e-16, 1e-10, 1e-7, 1e-5, 1e-4, 1e-3, 4e-3, 0.015, 0.04] if method == "kde" else []
    return [start * share for share in (*tiny, 0.1, 0.2, 0.35, 0.55, 0.75)] + fine


def default_sample_count(options: Options) -> int:
    """Return how many samples to draw where none are given."""
    return (
        100 if options.reliability is None else max(1000, 5 * _fewest_samples(options.reliability, options.confidence))
    )


def check_sample_counts(counts: list[int], periods: pd.Index, options: Options) -> None:
    """Refuse too few samples for the claim, and say how many it needs."""
    if options.reliability is None or min(counts) >= (
        needed := _fewest_samples(options.reliability, options.confidence)
    ):
        return
    raise InputError(
        f"reliability={options.reliability:g} at {options.confidence:.4g} confidence needs at least {needed} samples, "
        f"and period {periods[int(np.argmin(counts))]} has {min(counts)}. Add samples ({10 * needed} or more give a "
        "cheaper schedule), or lower reliability or confidence."
    )


def _fitted_count(count: int) -> int:
    return min(max(_FEWEST_FITTED, count // 5), _MOST_FITTED)


def _fewest_samples(reliability: float, confidence: float) -> int:
    tested = fewest_cases(reliability, confidence)
    return next(tested + n for n in range(_MOST_FITTED + 1) if _fitted_count(tested + n) <= n)


def _split(count: int, seed: int) -> tuple[Ints, Ints]:
    order = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))).permutation(count)
    return np.sort(order[: _fitted_count(count)]), np.sort(order[_fitted_count(count) :])


def tune(study: Study, options: Options, deadline: Deadline, on_iteration: Callable[[], object]) -> Finish:
    """Return the boldest schedule of the whole study that passes, with one epsilon for all its periods."""
    assert options.reliability is not None
    splits = [_split(study.errors.count(period), options.seed) for period in range(len(study.forecast.periods))]
    levels = [first_level(study, period, options, fitted) for period, (fitted, _) in enumerate(splits)]
    parts = split_into_problems(study, list(range(len(study.grid.feeders))))
    attempts: list[Attempt] = []
    passed: Finish | None = None
    late = False
    for epsilon in sequence(options.reliability, options.method):
        levels = [replace(level, epsilon=epsilon, bound=np.nan) for level in levels]
        attempts = attempts or [Attempt(study, *part, levels, options, on_iteration) for part in parts]
        problems = [attempt.solve(levels, share_of(deadline, 4 * len(parts))) for attempt in attempts]
        latest = Finish(problems, levels)
        if all(problem.safe for problem in problems):
            latest = _test(study, latest, [tested for _, tested in splits], options)
            if not latest.reliable:
                break
            passed = latest
            if not any(block.shadow.any() for problem in problems for block in problem.outcome.blocks):
                break  # no limit binds, so a bolder level changes nothing
        elif passed or any(problem.outcome.status is not Status.INFEASIBLE for problem in problems if not problem.safe):
            break
        if late := time.time() > (deadline.soft if passed else deadline.hard):
            break
    if passed is not None:
        costed = [attempt.costed_on_all(study, own) for attempt, own in zip(attempts, passed.problems, strict=True)]
        passed = replace(passed, problems=costed)
    if late:
        status = Status.SAFE if passed else Status.OUT_OF_TIME
        return _with_outcomes(passed or latest, [{"status": status, "bound": -np.inf}] * len(parts))
    if passed is None:
        return latest
    # Cuts that were moved from level to level prove nothing, so the gap comes from a fresh solve.
    changes: list[dict[str, Any]] = []
    for number, (part, last) in enumerate(zip(parts, latest.problems, strict=True)):
        changes.append({"iterations": last.outcome.iterations})
        if passed.levels[0].epsilon != sequence(options.reliability, options.method)[0]:
            again = Attempt(study, *part, passed.levels, options, on_iteration)
            fresh = again.solve(passed.levels, share_of(deadline, len(parts) - number)).outcome
            changes[-1] = {"iterations": last.outcome.iterations + fresh.iterations, "bound": fresh.bound}
    return _with_outcomes(passed, changes)


def _test(study: Study, candidate: Finish, tested: list[Ints], options: Options) -> Finish:
    """Run a candidate under AC. Each period's bound is the lower of those on its samples `tested` and on all."""
    assert options.reliability is not None
    held = [np.ones(study.errors.count(period), bool) for period in range(len(tested))]
    for problem in candidate.problems:
        feeder = study.grid.feeders[problem.feeder]
        for period, action in zip(problem.periods, problem.actions, strict=True):
            errors = study.errors.at(period, feeder.members)
            held[period] &= Operation(feeder, action.setpoint, action.gain).holds(errors)
    bounds = [
        min(lower_bound(int(cases.sum()), len(cases), options.confidence) for cases in (every[unseen], every))
        for every, unseen in zip(held, tested, strict=True)
    ]
    levels = [replace(level, bound=bound) for level, bound in zip(candidate.levels, bounds, strict=True)]
    return Finish(candidate.problems, levels, min(bounds) >= options.reliability)


def _with_outcomes(finish: Finish, changes: list[dict[str, Any]]) -> Finish:
    problems = [
        replace(problem, outcome=replace(problem.outcome, **change))
        for problem, change in zip(finish.problems, changes, strict=True)
    ]
    return replace(finish, problems=problems)
