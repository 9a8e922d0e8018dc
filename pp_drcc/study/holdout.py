"""Under `reliability`: how many samples are needed, and which of them the schedule may see."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError
from pp_drcc.risk.binomial import fewest_cases
from pp_drcc.study.options import Options
from pp_drcc.uncertainty.samples import Errors

# A fifth of the samples fits the schedule. Fewer than 20 give no shape, and more than 1,000 only cost time.
_FEWEST_FITTED, _MOST_FITTED = 20, 1000
_TELLING_ELEMENTS = 16  # a sample is seldom clipped in so many at once, and more only cost time


def default_sample_count(options: Options) -> int:
    """Return how many samples to draw where none are given."""
    if options.reliability is None:
        return 100
    return max(1000, 5 * _fewest_samples(options.reliability, options.confidence))


def check_sample_counts(counts: list[int], periods: pd.Index, options: Options) -> None:
    """Refuse too few samples for the claim, and say how many it needs."""
    if options.reliability is None:
        return
    needed = _fewest_samples(options.reliability, options.confidence)
    if min(counts) < needed:
        raise InputError(
            f"reliability={options.reliability:g} at {options.confidence:.4g} confidence needs at least {needed} "
            f"samples, and period {periods[int(np.argmin(counts))]} has {min(counts)}. Add samples ({10 * needed} or "
            "more give a cheaper schedule), or lower reliability or confidence."
        )


def _fitted_count(count: int) -> int:
    return min(max(_FEWEST_FITTED, count // 5), _MOST_FITTED)


def _fewest_samples(reliability: float, confidence: float) -> int:
    tested = fewest_cases(reliability, confidence)
    return next(tested + n for n in range(_MOST_FITTED + 1) if _fitted_count(tested + n) <= n)


def choose_fitted(errors: Errors, seed: int) -> tuple[Ints, ...]:
    """Return each period's samples to fit to. The others test the schedule.

    One event of the past can be a sample of several periods. Where periods are solved together it must not be
    fitted in one and tested in another, so events are taken in random order while all their periods have room.
    """
    events = _events(errors)
    count = 1 + max(int(own.max()) for own in events)
    occurs = np.zeros((count, len(events)), np.int32)
    for period, own in enumerate(events):
        np.add.at(occurs[:, period], own, 1)
    room, fitted = np.array([_fitted_count(len(own)) for own in events]), np.zeros(count, bool)
    for event in np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))).permutation(count):
        if (occurs[event] <= room).all():
            fitted[event] = True
            room -= occurs[event]
            if not room.any():
                break
    return tuple(np.flatnonzero(fitted[own]) for own in events)


def _events(errors: Errors) -> list[Ints]:
    """Number the samples of all periods from 0, with one number for one event."""
    tables = errors.tables
    if all(table is tables[0] for table in tables):
        return [np.arange(tables[0].shape[1])] * len(tables)
    numbers = pd.factorize(np.concatenate(errors.origins))[0] if errors.origins else _recognise(tables)
    return np.split(numbers, np.cumsum([table.shape[1] for table in tables])[:-1])


def _recognise(tables: Sequence[Floats]) -> Ints:
    """Number samples that have no note of their origins, as after a round trip through a file.

    Equal rows are one event. But a period clips the errors that its forecast does not allow, so rows are also one
    event if they share an error of an element whose errors do not repeat by chance.
    """
    keys = [pd.factorize(np.concatenate([_fingerprints(table) for table in tables]))[0].astype(float)]
    for element in np.argsort(-sum(np.count_nonzero(table, axis=1) for table in tables))[:_TELLING_ELEMENTS]:
        unclipped = [
            np.where((own[element] == 0) | (own[element] == own[element].min()), np.nan, own[element]) for own in tables
        ]
        if not any(pd.Series(own).dropna().duplicated().any() for own in unclipped):
            keys.append(np.concatenate(unclipped))
    count, pairs = len(keys[0]), []
    for key in keys:
        known = np.flatnonzero(~np.isnan(key))
        _, first, group = np.unique(key[known], return_index=True, return_inverse=True)
        pairs.append([known, known[first][group]])
    one, other = np.hstack(pairs)
    return np.asarray(connected_components(coo_array((np.ones(len(one)), (one, other)), (count, count)))[1])


def _fingerprints(table: np.ndarray) -> Ints:
    """Give equal rows one number. A repeat within one period is another event."""
    content = pd.util.hash_pandas_object(pd.DataFrame(table.T), index=False)
    repeat = content.groupby(content).cumcount()
    return np.asarray(content.to_numpy().view(np.int64) ^ repeat.to_numpy())
