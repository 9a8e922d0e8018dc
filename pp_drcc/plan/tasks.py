"""Splitting a study into independent tasks, and running them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.plan.attempt import Attempt, Level, Solved, first_level, share_of, split_into_problems
from pp_drcc.plan.levels import Finish, tune
from pp_drcc.solve.loop import Deadline
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study
from pp_drcc.workers import count_workers, progress_bar, spread


@dataclass(frozen=True)
class Solution:
    """The ends of all problems of a study."""

    problems: list[Solved]
    levels: list[Level]  # per period
    unreliable: list[int]  # periods in which even the most careful schedule failed its test


def solve_study(study: Study, options: Options, started: float) -> Solution:
    """Solve every problem. One that fails does not stop the others."""
    workers = count_workers(options.n_jobs)
    tasks = _list_tasks(study, options, workers)
    end = started + (options.time_limit or np.inf)
    if len(tasks) == 1:
        with progress_bar(None, "iterations", options.progress) as bar:
            finishes = [_run(study, tasks[0][0], options, end, 1, bar.update)]
    else:
        jobs = (
            (study.select(periods), feeders, options, end, (len(tasks) - number) / workers)
            for number, (feeders, periods) in enumerate(tasks)
        )
        finishes = spread(_run, jobs, len(tasks), options.n_jobs, options.progress)
    levels: dict[int, Level] = {}
    problems, unreliable = [], []
    for (_, periods), finish in zip(tasks, finishes, strict=True):
        problems += [replace(problem, periods=[periods[own] for own in problem.periods]) for problem in finish.problems]
        levels |= dict(zip(periods, finish.levels, strict=True))
        unreliable += periods * (not finish.reliable)
    # One order, however the tasks were cut, keeps sums the same to the last digit.
    problems.sort(key=lambda problem: (problem.periods[0], problem.feeder))
    return Solution(problems, [levels[period] for period in sorted(levels)], unreliable)


def _list_tasks(study: Study, options: Options, workers: int) -> list[tuple[list[int], list[int]]]:
    """Return each task's feeders and periods. A reliability concerns all feeders together."""
    feeders, periods = list(range(len(study.grid.feeders))), list(range(len(study.forecast.periods)))
    coupled = [feeder for feeder in feeders if study.has_storage(feeder)]
    if options.reliability is not None:
        return [(feeders, periods)] if coupled else [(feeders, [period]) for period in periods]
    free = [feeder for feeder in feeders if not study.has_storage(feeder)]
    groups = min(len(free), 1 if workers == 1 else -(-4 * workers // len(periods)))
    apart = [(free[group::groups], [period]) for period in periods for group in range(groups)]
    return apart + [([feeder], periods) for feeder in coupled]  # last, to get the time that the others leave


def _run(
    study: Study,
    feeders: list[int],
    options: Options,
    end: float,
    remaining: float,
    on_iteration: Callable[[], object] = lambda: None,
) -> Finish:
    deadline, parts = share_of(Deadline(end, end), remaining), split_into_problems(study, feeders)
    if options.reliability is not None and time.time() < end:
        return tune(study, options, deadline, on_iteration)
    levels = [first_level(study, period, options) for period in range(len(study.forecast.periods))]
    problems = []
    for number, (feeder, periods) in enumerate(parts):
        if time.time() >= end:
            problems.append(Solved(feeder, periods, Outcome(Status.OUT_OF_TIME), []))
        else:
            attempt = Attempt(study, feeder, periods, levels, options, on_iteration)
            problems.append(attempt.solve(levels, share_of(deadline, len(parts) - number)))
    return Finish(problems, levels)
