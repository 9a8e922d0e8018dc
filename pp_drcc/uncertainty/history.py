"""Samples of the errors, from a history of forecasts and measurements."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.arguments import check_count
from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.sizes import MOST_SAMPLE_VALUES, refuse_beyond
from pp_drcc.uncertainty.analogues import Analogues, prepare, without_outliers
from pp_drcc.uncertainty.labels import as_numbers, label_text
from pp_drcc.uncertainty.samples import BEFORE_SCALING, ORIGINS

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class History:
    """Forecasts and measurements (rows, columns) on one sorted index, with NaN for gaps."""

    index: pd.Index
    columns: list[str]
    forecast: Floats
    actual: Floats

    def analogues(self, rows: int, count: int, when: str) -> Analogues:
        """Prepare the first `rows` rows for choosing `count` samples. Later rows have no effect on anything."""
        forecast, actual = self.forecast[:rows], self.actual[:rows]
        if rows:
            gaps = np.isnan(actual - forecast).sum()
            forecast, actual = without_outliers(forecast, actual), without_outliers(actual, forecast)
            if outliers := np.isnan(actual - forecast).sum() - gaps:
                logger.info("%d values of the history%s are outliers, and count as gaps.", outliers, when)
        if (empty := np.isfinite(actual - forecast).sum(axis=0) < 2).any():
            raise InputError(
                f"The history{when} has fewer than two periods with both a forecast and a measurement of "
                f"{listing(np.array(self.columns)[empty])}. Add earlier history: later periods are never used."
            )
        generates = np.array([not column.lower().startswith("load") for column in self.columns])
        return prepare(forecast, actual, generates, count)


def read_history(forecast: pd.DataFrame, actual: pd.DataFrame, columns: Sequence[Hashable] | None = None) -> History:
    """Put `actual` on the periods of `forecast`. `columns` defaults to all of the forecast's."""
    for name, frame in (("forecast", forecast), ("actual", actual)):
        check_series(name, frame)
    if _kind(forecast.index) != _kind(actual.index):
        raise InputError(
            f"forecast is indexed by {_kind(forecast.index)} and actual by {_kind(actual.index)}. Index both alike."
        )
    wanted = [label_text(column) for column in (forecast.columns if columns is None else columns)]
    index = forecast.index.sort_values()
    if not index.isin(actual.index).any():
        raise InputError("forecast and actual have no period in common. Give both for the same times.")
    tables = []
    for name, frame in (("forecast", forecast), ("actual", actual)):
        labelled = frame.set_axis([label_text(column) for column in frame.columns], axis=1)
        if not labelled.columns.is_unique:
            raise InputError(
                f"{name} has column {labelled.columns[labelled.columns.duplicated()][0]!r} twice. Keep one."
            )
        if missing := [column for column in wanted if column not in labelled.columns]:
            raise InputError(
                f"{name} has no column {listing(map(repr, missing))}. Label forecast, actual and profiles alike; "
                "profiles_from_series turns regional series into element columns."
            )
        tables.append(as_numbers(labelled[wanted].reindex(index), name, gaps=True))
    return History(index, wanted, *tables)


def check_series(name: str, frame: object) -> None:
    """Refuse anything but a table with one row per period."""
    if not isinstance(frame, pd.DataFrame) or not frame.size:
        raise InputError(f"{name} must be a DataFrame of periods by series, and not empty. read_table reads a file.")
    if _kind(frame.index) == "other labels" or frame.index.hasnans:
        raise InputError(f"{name} must be indexed by times, or by whole numbers. pandas.to_datetime parses text.")
    if not frame.index.is_unique:
        raise InputError(
            f"{name} has period {frame.index[frame.index.duplicated()][0]} twice. Keep one row per period; if the "
            "clocks went back, give the index its zone."
        )


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "times without a zone" if index.tz is None else "times with a zone"
    return "whole numbers" if pd.api.types.is_integer_dtype(index) else "other labels"


def samples_from_history(
    forecast: pd.DataFrame, actual: pd.DataFrame, profiles: pd.DataFrame, *, n_samples: int = 100
) -> pd.DataFrame:
    """Return, for each period of `profiles`, the errors of the past periods with the most like forecast.

    Only history before the first period of `profiles` is used. Samples are whole rows, so sites keep their
    correlation, and none implies negative generation. Gaps and gross outliers are passed over.

    Args:
        forecast: Past forecasts in MW, periods by elements. Like `profiles`, they stand in place of `p_mw`.
        actual: What was measured, with the same columns.
        profiles: The forecast to schedule. If it has no times and the history has, all history is its past.
        n_samples: Samples per period.

    Returns:
        A table with a (period, sample) index, for `drcc_opf`, which applies the net's `scaling` to it.
    """
    check_count("n_samples", n_samples, 2)
    if not isinstance(profiles, pd.DataFrame) or not profiles.size:
        raise InputError("profiles must be a DataFrame of periods by elements, with the columns of the history.")
    uncertain = profiles.loc[:, [not label_text(column).startswith("storage.") for column in profiles.columns]]
    history = read_history(forecast, actual, list(uncertain.columns))
    size = uncertain.size * min(n_samples, len(history.index))
    refuse_beyond("periods x samples x columns", size, MOST_SAMPLE_VALUES, "Use fewer samples or periods.")
    targets, rows, when = as_numbers(uncertain, "profiles"), len(history.index), ""
    periods = profiles.index.to_timestamp() if isinstance(profiles.index, pd.PeriodIndex) else profiles.index
    if _kind(periods) == _kind(history.index):
        rows, when = int(history.index.searchsorted(periods.min())), f" before period {periods.min()}"
    elif isinstance(periods, pd.DatetimeIndex):
        raise InputError(
            f"profiles is indexed by {_kind(periods)} and the history by {_kind(history.index)}, so the past cannot be "
            "told from the future. Index them alike (tz_localize gives times a zone)."
        )
    analogues = history.analogues(rows, n_samples, when)
    count = min(n_samples, len(analogues.errors))
    if count < n_samples:
        warn(f"The history{when} gives only {count} samples, not {n_samples}. Add history, or lower n_samples.")
    if np.isnan(analogues.errors).any():
        warn("Few rows of the history are complete, so gaps are filled from other periods, which weakens correlation.")
    index = pd.MultiIndex.from_product([profiles.index, range(count)], names=["period", "sample"])
    errors, origins = zip(*(analogues.like(target, count) for target in targets), strict=True)
    samples = pd.DataFrame(np.vstack(errors), index=index, columns=uncertain.columns)
    noted = {str(period): own.astype(np.int64).tobytes() for period, own in zip(profiles.index, origins, strict=True)}
    samples.attrs = {**profiles.attrs, BEFORE_SCALING: True, ORIGINS: noted}
    return samples
