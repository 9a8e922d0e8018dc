"""Scheduling each day of a history from its past alone."""

from collections.abc import Sequence
from datetime import date
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arguments import check_count, check_number
from pp_drcc.arrays import Ints
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.grid.grid import read_grid
from pp_drcc.plan.levels import default_sample_count
from pp_drcc.replay.day import replay_day
from pp_drcc.replay.record import Backtest
from pp_drcc.sizes import MOST_SCHEDULE_VALUES, refuse_beyond
from pp_drcc.study.notices import warn_of_study
from pp_drcc.study.options import METHODS, Options
from pp_drcc.study.prices import Price, read_prices
from pp_drcc.study.rules import read_rules
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.history import History, read_history
from pp_drcc.uncertainty.labels import positions
from pp_drcc.uncertainty.profiles import read_forecast
from pp_drcc.uncertainty.samples import Errors
from pp_drcc.workers import count_workers, spread

Day: TypeAlias = str | date


def backtest(
    net: pandapowerNet,
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    *,
    start: Day | None = None,
    end: Day | None = None,
    methods: Sequence[str] = METHODS,
    n_samples: int | None = None,
    tau: float | Literal["auto"] = 1e-4,
    epsilon: float = 0.05,
    reliability: float | None = None,
    confidence: float = 0.95,
    formulation: str = "ac",
    period_hours: float | None = None,
    buy_price: Price | None = None,
    sell_price: Price | None = None,
    shed_price: Price = 300.0,
    solver: str = "auto",
    n_jobs: int = 1,
    seed: int = 0,
    progress: bool | None = None,
) -> Backtest:
    """Schedule each day with samples from the days before it, then run AC power flow on what happened.

    Periods with a gap in the forecast are left out; those with a gap in `actual` are scheduled and not
    scored. Where no schedule meets the limits, the least-violating one is scored, and counted as failed.
    Storage starts each day from `soc_percent`. The net is not changed. Arguments that are not listed here
    are those of `drcc_opf`; `reliability` does not apply to "deterministic".

    Args:
        net: A radial pandapower net.
        forecast: Day-ahead forecasts in MW in place of `p_mw`, on a time index, in columns such as "load.3".
        actual: What was measured, with the same columns.
        start: The first day, in the index's zone. The default is the first with twice `n_samples` periods before it.
        end: The last day. The default is the history's.
        methods: Those to compare.
        n_samples: Samples per period, as in `samples_from_history`. The default is 100, or 1,000 with `reliability`.
        period_hours: The length of a period. The default is the index's most common step.
        buy_price: A number, or a Series on the times of the history. So are `sell_price` and `shed_price`.
        n_jobs: Processes to spread the days over.
    """
    chosen = [
        Options(tau, epsilon, tuned, confidence, method, formulation, solver, None, None, seed, False)
        for method in dict.fromkeys([methods] if isinstance(methods, str) else methods)
        for tuned in [None if method == "deterministic" else reliability]
    ]
    if not chosen:
        raise InputError(f"methods is empty. Choose from {listing(METHODS)}.")
    count = max(map(default_sample_count, chosen)) if n_samples is None else n_samples
    check_count("n_samples", count, 2)
    count_workers(n_jobs)
    grid, history = read_grid(net), read_history(forecast, actual)
    columns = positions(forecast, grid.elements, "forecast", grid.elements.uncertain)
    days = _list_days(history, start, end, count)
    rows = np.concatenate(days)
    refuse_beyond("elements x periods", len(grid.elements.index) * len(rows), MOST_SCHEDULE_VALUES, "Test fewer days.")
    periods, hours = history.index[rows], _period_length(history.index, period_hours)
    profiles = pd.DataFrame(history.forecast[rows], periods, [grid.elements.labels[column] for column in columns])
    buy, sell, shed = (_on(price, periods, forecast.index) for price in (buy_price, sell_price, shed_price))
    study = Study(
        grid,
        read_rules(net, grid),
        read_forecast(grid.elements, profiles, periods, hours),
        Errors((np.zeros((0, 0)),) * len(periods)),  # each day finds its own
        read_prices(net, grid, periods, buy, sell, shed),
    )
    for options in chosen:
        options.warn_of_slips()
    warn_of_study(net, study)
    jobs = ((study.select(np.searchsorted(rows, day).tolist()), history, day, columns, count, chosen) for day in days)
    records = spread(replay_day, jobs, len(days), n_jobs, progress)
    by_method = {
        options.method: pd.concat(own) for options, own in zip(chosen, zip(*records, strict=True), strict=True)
    }
    tested = Backtest(pd.concat(by_method, names=["method", "period"]), hours)
    for method, failed in tested.by_period[tested.by_period["failed"]].groupby(level="method", sort=False):
        warn(
            f"{method} found no schedule that meets the limits in period "
            f"{listing(failed.index.get_level_values('period'), 3)}. drcc_opf on such a period says why."
        )
    return tested


def _list_days(history: History, start: Day | None, end: Day | None, count: int) -> list[Ints]:
    """Return the rows of each day to test, without those whose forecast has a gap."""
    if not isinstance(history.index, pd.DatetimeIndex):
        raise InputError("forecast has no time index, so it has no days. Index forecast and actual by time.")
    day = history.index.tz_localize(None).normalize()
    first = _day("start", start, history.index)
    if first is None:
        enough = np.cumsum(np.isfinite(history.actual - history.forecast).any(axis=1)) >= 2 * count
        first = day[int(np.argmax(enough)) if enough.any() else -1] + pd.Timedelta(days=1)
    last = _day("end", end, history.index) or day[-1]
    rows = np.flatnonzero((day >= first) & (day <= last) & np.isfinite(history.forecast).all(axis=1))
    if not len(rows):
        raise InputError(
            f"There is no complete forecast from {first.date()} to {last.date()}; the history runs from "
            f"{day[0].date()} to {day[-1].date()}. Change start or end. Without start, the first {2 * count} "
            "periods only give samples."
        )
    return np.split(rows, np.flatnonzero(np.diff(day.values[rows])) + 1)


def _day(name: str, value: Day | None, index: pd.DatetimeIndex) -> pd.Timestamp | None:
    if value is None:
        return None
    iso = isinstance(value, date) or (isinstance(value, str) and value[:4].isdigit())
    stamp = pd.to_datetime(value, errors="coerce") if iso else pd.NaT
    if not isinstance(stamp, pd.Timestamp):
        raise InputError(f"{name} is {value!r}. Give a day, such as '2019-07-01'.")
    if stamp.tz is not None and index.tz is not None:
        stamp = stamp.tz_convert(index.tz)
    return stamp.tz_localize(None).normalize()


def _period_length(index: pd.Index, period_hours: float | None) -> float:
    if period_hours is not None:
        check_number("period_hours", period_hours, "(0, inf)")
        return period_hours
    steps, counts = np.unique(np.diff(index.values) / np.timedelta64(1, "h"), return_counts=True)
    return float(steps[np.argmax(counts)]) if len(steps) else 1.0


def _on(price: Price | None, periods: pd.Index, index: pd.Index) -> Price | None:
    """Cut a price that is given for the whole history down to the periods tested."""
    if isinstance(price, list | tuple | np.ndarray) and np.shape(price) == index.shape:
        price = pd.Series(price, index)
    if isinstance(price, pd.Series) and price.index.is_unique and periods.isin(price.index).all():
        return price.reindex(periods)
    return price
