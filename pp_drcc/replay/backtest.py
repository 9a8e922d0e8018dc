"""Scheduling each day of a history from its past alone."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arguments import check_choice, check_count, check_number
from pp_drcc.arrays import Ints
from pp_drcc.errors import DrccWarning, InputError, listing, warn
from pp_drcc.flow.feeder import read_grid
from pp_drcc.replay.day import PERFECT_FORESIGHT, replay_day
from pp_drcc.replay.record import Backtest
from pp_drcc.sizes import MOST_SCHEDULE_VALUES, refuse_beyond
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.study.exchange import ExchangeLimit
from pp_drcc.study.holdout import default_sample_count
from pp_drcc.study.notices import warn_of_inputs, warn_of_unserved
from pp_drcc.study.options import METHODS, Options
from pp_drcc.study.prices import Price
from pp_drcc.study.reading import Terms, compose_study, in_layout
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
    shedding: str = "share",
    curtailment: str = "share",
    allocation: str = "cheapest",
    max_import_mw: ExchangeLimit = None,
    max_export_mw: ExchangeLimit = None,
    run_control: bool = False,
    period_hours: float | None = None,
    buy_price: Price | None = None,
    sell_price: Price | None = None,
    shed_price: Price = 300.0,
    solver: str = "auto",
    n_jobs: int | None = 1,
    seed: int = 0,
    progress: bool | None = None,
) -> Backtest:
    """Schedule each day with samples from the days before it, then run AC power flow on what happened.

    Periods with a gap in the forecast are left out; those with a gap in `actual` are scheduled and not
    scored. Where no schedule meets the limits, the least-violating one is scored, and counted as failed.
    Storage starts each day from `soc_percent`, and taps and switches from the net's state. The net is not changed.
    Arguments that are not listed here are those of `drcc_opf`; `reliability` does not apply to "deterministic".

    Args:
        net: A pandapower net.
        forecast: Day-ahead forecasts in MW in place of `p_mw`, on a time index, in columns such as "load.3".
        actual: What was measured, with the same columns.
        start: The first day, in the index's zone. The default is the first with twice `n_samples` periods before it.
        end: The last day. The default is the history's.
        methods: Those to compare. "perfect_foresight" schedules each day on what really happened, and so shows
            what the uncertainty costs.
        n_samples: Samples per period, as in `samples_from_history`. The default is 100, or 1,000 with `reliability`.
        period_hours: The length of a period. The default is the index's most common step.
        buy_price: A number, or a Series on the times of the history. So are the other prices and the
            limits on import and export.
        n_jobs: Processes to spread the days over.
    """
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names:
        raise InputError(f"methods is empty. Choose from {listing(METHODS)}.")
    common = Options(
        tau=tau,
        epsilon=epsilon,
        reliability=reliability,
        confidence=confidence,
        formulation=formulation,
        shedding=shedding,
        curtailment=curtailment,
        allocation=allocation,
        run_control=run_control,
        solver=solver,
        seed=seed,
    )
    chosen = {name: _options_of(name, common) for name in names}
    count = max(map(default_sample_count, chosen.values())) if n_samples is None else n_samples
    check_count("n_samples", count, 2)
    workers = count_workers(n_jobs)
    grid, history = read_grid(net, run_control), read_history(forecast, actual)
    columns = positions(forecast, grid.elements, "forecast", grid.elements.uncertain)
    days = _list_days(history, start, end, count)
    rows = np.concatenate(days)
    refuse_beyond("elements x periods", len(grid.elements.index) * len(rows), MOST_SCHEDULE_VALUES, "Test fewer days.")
    periods, hours = history.index[rows], _period_length(history.index, period_hours)
    profiles = pd.DataFrame(history.forecast[rows], periods, [grid.elements.labels[column] for column in columns])
    terms = Terms(
        buy_price=_on(buy_price, periods, forecast.index),
        sell_price=_on(sell_price, periods, forecast.index),
        shed_price=_on(shed_price, periods, forecast.index),
        max_import_mw=_on(max_import_mw, periods, forecast.index),
        max_export_mw=_on(max_export_mw, periods, forecast.index),
    )
    no_samples = Errors((np.zeros((0, 0)),) * len(periods))  # each day finds its own
    study = compose_study(net, grid, read_forecast(grid.elements, profiles, periods, hours), no_samples, terms, common)
    warn_of_inputs(net, study, min(chosen.values(), key=lambda options: options.method == "deterministic"))
    to_switch = net if len(study.switchgear.index) else None  # else the net need not travel to the workers
    warn_of_unserved(net, _at_widest_reach(net, study, common))
    with Solvers(solver) as solvers:
        solvers_for_job = solvers.for_jobs(workers)
        studies = (study.select(np.searchsorted(rows, day).tolist()) for day in days)
        jobs = (
            (to_switch, own, history, day, columns, count, chosen, solvers_for_job())
            for own, day in zip(studies, days, strict=True)
        )
        records = spread(replay_day, jobs, len(days), n_jobs, progress)
    by_method = {name: pd.concat(own) for name, own in zip(chosen, zip(*records, strict=True), strict=True)}
    tested = Backtest(pd.concat(by_method, names=["method", "period"]), hours)
    for method, failed in tested.by_period[tested.by_period["failed"]].groupby(level="method", sort=False):
        warn(
            f"{method} found no schedule that meets the limits in period "
            f"{listing(failed.index.get_level_values('period'), 3)}. drcc_opf on such a period says why."
        )
    return tested


def _at_widest_reach(net: pandapowerNet, study: Study, options: Options) -> Study:
    """Return the study with all controllable switches and lines closed. No day's layout supplies more."""
    if options.paper or study.closed.all():
        return study
    with warnings.catch_warnings(action="ignore", category=DrccWarning):  # they were given for the net as it is
        return in_layout(net, study, np.ones_like(study.closed), options)


def _options_of(name: str, common: Options) -> Options:
    check_choice("method", name, (*METHODS, PERFECT_FORESIGHT))
    if name in ("deterministic", PERFECT_FORESIGHT):
        return replace(common, method="deterministic", reliability=None)
    return replace(common, method=name)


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


def _on(term: Any, periods: pd.Index, index: pd.Index) -> Any:
    """Cut a price or limit that is given for the whole history down to the periods tested."""
    if isinstance(term, list | tuple | np.ndarray) and np.shape(term) == index.shape:
        term = pd.Series(term, index)
    if isinstance(term, pd.Series | pd.DataFrame) and term.index.is_unique and periods.isin(term.index).all():
        return term.reindex(periods)
    return term
