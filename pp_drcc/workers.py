"""Running independent jobs through joblib, with a progress bar when they take long."""

import sys
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm import tqdm

from pp_drcc.errors import InputError

_QUIET_SECONDS = 2.0
T = TypeVar("T")


def count_workers(n_jobs: int | None) -> int:
    """Return how many jobs run at once, under the joblib backend in force. None follows joblib's setting."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs is {n_jobs!r}. Give a number of processes, or -1 for one per core.")
    return 1 if n_jobs == 1 else int(effective_n_jobs(n_jobs))


def progress_bar(total: int | None, unit: str, progress: bool | None) -> "tqdm[Any]":
    """Return a bar. With `progress` None it appears after two seconds, in a terminal or notebook only."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if progress is None else progress
    delay = _QUIET_SECONDS if progress is None else 0
    return tqdm(total=total, unit=f" {unit}", disable=not shown, delay=delay, leave=False, desc="pp_drcc")


def spread(
    function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], count: int, n_jobs: int | None, progress: bool | None
) -> list[T]:
    """Return `function(*job)` for each of the `count` jobs, in order. One job, or one worker, runs in this process."""
    outcomes: Iterable[T]
    if count == 1 or count_workers(n_jobs) == 1:
        outcomes = (function(*job) for job in jobs)
    else:
        # Some backends, such as multiprocessing, hand back nothing until all is done.
        streams = get_active_backend()[0].supports_return_generator
        run = Parallel(n_jobs, return_as="generator" if streams else "list")
        outcomes = run(delayed(function)(*job) for job in jobs)
    if count == 1 or progress is False:
        return list(outcomes)
    done = []
    with progress_bar(count, "jobs", progress) as bar:
        for outcome in outcomes:
            done.append(outcome)
            bar.update()
    return done
