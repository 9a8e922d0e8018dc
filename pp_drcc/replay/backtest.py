"""Scheduling each day of a history from its past alone."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.actions.catalogue import is_certain
from pp_drcc.arguments import check_choice, check_count, check_number
from pp_drcc.errors import DrccWarning, InputError, listing, warn
from pp_drcc.replay.day import PERFECT_FORESIGHT, replay_day
from pp_drcc.replay.past import days_of_history, days_of_meters, with_slack_voltages
from pp_drcc.replay.record import Backtest
from pp_drcc.sizes import MOST_SCHEDULE_VALUES, refuse_beyond
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.study.exchange import ExchangeLimit
from pp_drcc.study.holdout import default_sample_count
from pp_drcc.study.notices import warn_of_inputs, warn_of_unserved
from pp_drcc.study.options import METHODS, Options
from pp_drcc.study.prices import Price
from pp_drcc.study.reading import Terms, compose_study, grid_for, in_layout
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.clock import ONE_HOUR, Day, usual_step
from pp_drcc.uncertainty.history import History, check_series, read_history
from pp_drcc.uncertainty.labels import names_slack_voltage, positions
from pp_drcc.uncertainty.meters import RELIABILITY_SAMPLES, Meters, active_readings, read_meters
from pp_drcc.uncertainty.profiles import read_forecast
from pp_drcc.uncertainty.samples import Errors
from pp_drcc.workers import count_workers, spread

_USUAL_COUNT = 1000  # of samples under `reliability`


def backtest(
    net: pandapowerNet,
    forecast: pd.DataFrame | None,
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
    redispatch: bool = False,
    unbalanced: bool = False,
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
            With None, each day's forecast and samples are those of `samples_from_meters`.
        actual: What was measured, with the same columns. A slack's voltage needs no forecast: the net's stands in.
        start: The first day, in the index's zone. The default is the first with twice `n_samples` periods before it,
            or without forecasts the first with two weeks (three for over 100 samples).
        end: The last day. The default is the history's.
        methods: Those to compare. "perfect_foresight" schedules each day on what really happened, and so shows
            what the uncertainty costs.
        n_samples: Samples per period, as in `samples_from_history`. The default is 100, and with `reliability`
            1,000, or 200 without forecasts.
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
        redispatch=redispatch,
        unbalanced=unbalanced,
        solver=solver,
        seed=seed,
    )
    chosen = {name: _options_of(name, common) for name in names}
    count = max(_default_count(own, forecast is None) for own in chosen.values()) if n_samples is None else n_samples
    check_count("n_samples", count, 2)
    workers = count_workers(n_jobs)
    grid = grid_for(net, common, names_slack_voltage(forecast, actual))
    past: History | Meters
    if forecast is None:
        given, name = active_readings(actual), "actual"
        past = read_meters(given)
    else:
        for own in (("forecast", forecast), ("actual", actual)):
            check_series(*own)
        given, name = with_slack_voltages(net, forecast, actual), "forecast"
        past = read_history(given, actual)
    columns = positions(given, grid.elements, name, grid.elements.uncertain)
    if isinstance(past, History):
        days = days_of_history(past, start, end, count)
    else:
        days = days_of_meters(past, start, end, count, grid.elements.nominal.real[columns])
    periods, hours = days[0].periods.append([day.periods for day in days[1:]]), _period_length(past.index, period_hours)
    size = len(grid.elements.index) * len(periods)
    refuse_beyond("elements x periods", size, MOST_SCHEDULE_VALUES, "Test fewer days.")
    labels = [grid.elements.labels[column] for column in columns]
    profiles = pd.DataFrame(np.vstack([day.forecast for day in days]), periods, labels)
    terms = Terms(
        buy_price=_on(buy_price, periods, given.index),
        sell_price=_on(sell_price, periods, given.index),
        shed_price=_on(shed_price, periods, given.index),
        max_import_mw=_on(max_import_mw, periods, given.index),
        max_export_mw=_on(max_export_mw, periods, given.index),
    )
    no_samples = Errors((np.zeros((0, 0)),) * len(periods))  # each day finds its own
    study = compose_study(net, grid, read_forecast(grid.elements, profiles, periods, hours), no_samples, terms, common)
    grid.elements.refuse(
        is_certain(study.policy.order) & np.isin(np.arange(len(study.policy.order)), columns),
        f"it is redispatched, so it runs as it is told. Drop its column of {name}.",
    )
    warn_of_inputs(net, study, min(chosen.values(), key=lambda options: options.method == "deterministic"))
    to_switch = net if len(study.switchgear.index) else None  # else the net need not travel to the workers
    warn_of_unserved(net, _at_widest_reach(net, study, common))
    with Solvers(solver) as solvers:
        solvers_for_job = solvers.for_jobs(workers)
        studies = (study.select(periods.get_indexer(day.periods).tolist()) for day in days)
        jobs = (
            (to_switch, own, day, columns, count, chosen, solvers_for_job())
            for own, day in zip(studies, days, strict=True)
        )
        records = spread(replay_day, jobs, len(days), n_jobs, progress)
    by_method = {name: pd.concat(own) for name, own in zip(chosen, zip(*records, strict=True), strict=True)}
    tested = Backtest(pd.concat(by_method, names=["method", "period"]), study.forecast.hours)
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


def _default_count(options: Options, from_meters: bool) -> int:
    """Meters give fewer samples than are otherwise drawn, unless the reliability is so high that it needs them."""
    count = default_sample_count(options)
    return min(count, RELIABILITY_SAMPLES) if from_meters and count <= _USUAL_COUNT else count


def _period_length(index: pd.Index, period_hours: float | None) -> float:
    if period_hours is not None:
        check_number("period_hours", period_hours, "(0, inf)")
        return period_hours
    return float(usual_step(index) / ONE_HOUR)


def _on(term: Any, periods: pd.Index, index: pd.Index) -> Any:
    """Cut a price or limit that is given for the whole history down to the periods tested."""
    if isinstance(term, list | tuple | np.ndarray) and np.shape(term) == index.shape:
        term = pd.Series(term, index)
    if isinstance(term, pd.Series | pd.DataFrame) and term.index.is_unique and periods.isin(term.index).all():
        return term.reindex(periods)
    return term
