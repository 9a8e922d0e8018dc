"""One day of a backtest."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.actions.catalogue import cost_per_hour, curtailed_and_shed, orders_of
from pp_drcc.actions.envelope import Envelope, limits_of
from pp_drcc.actions.share import EXPORT_CUT_MW
from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.errors import DrccWarning
from pp_drcc.flow.feeder import Grid
from pp_drcc.replay.past import PastDay
from pp_drcc.results.assembly import collect_setpoints
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.running.best_layout import solve_in_best_layout
from pp_drcc.solve.running.tasks import failed_periods
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.study.holdout import check_sample_counts
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.samples import Errors

PERFECT_FORESIGHT = "perfect_foresight"
_LEAST_ACTION = 1e-6  # in MVA or as a ratio; less is the solver's rounding


def replay_day(
    net: pandapowerNet | None,
    study: Study,
    day: PastDay,
    columns: Ints,
    count: int,
    methods: dict[str, Options],
    solvers: Solvers,
) -> list[pd.DataFrame]:
    """Return each method's record of a day. `columns` are the elements of the day's columns."""
    scaling = study.grid.elements.scaling

    def on_elements(errors: Floats) -> Floats:
        table = np.zeros((len(scaling), len(errors)))
        table[columns] = errors.T * scaling[columns, None]
        return table

    samples, origins = zip(*day.samples(count), strict=True)
    study = replace(study, errors=Errors(tuple(map(on_elements, samples)), origins=origins))
    happened = on_elements(day.actual - day.forecast)
    records = []
    with solvers, warnings.catch_warnings(action="ignore", category=DrccWarning):  # each layout would repeat them
        for name, options in methods.items():
            check_sample_counts([study.errors.count(0)], study.forecast.periods, options)
            known, surprise = _foreseen(study, happened) if name == PERFECT_FORESIGHT else (study, happened)
            known, outcomes = solve_in_best_layout(net, known, options, solvers, Deadline())
            failed = np.isin(np.arange(len(day.periods)), list(failed_periods(outcomes)))
            records.append(_score(known, collect_setpoints(known, outcomes, options), surprise, failed))
    return records


def _foreseen(study: Study, happened: Floats) -> tuple[Study, Floats]:
    """Return the study with what happened as its forecast, and the errors that are then left: none, but for gaps."""
    forecast = study.forecast
    power = forecast.power + np.nan_to_num(happened.T) * (1 + 1j * forecast.q_per_p)
    return replace(study, forecast=replace(forecast, power=power)), 0 * happened


def _score(study: Study, setpoints: Setpoints, happened: Floats, failed: Bools) -> pd.DataFrame:
    """Run AC on the errors (elements, periods) that happened. Periods with a gap in them are not measured."""
    measured, errors = np.asarray(~np.isnan(happened).any(axis=0)), np.nan_to_num(happened)
    scored = pd.DataFrame(
        [_score_period(study.grid, setpoints, period, errors[:, period, None]) for period in range(len(measured))],
        index=setpoints.periods,
    )
    elements, ordered = study.grid.elements, setpoints.devices.ordered.sum(axis=1)
    orders = ordered + [len(orders_of(setpoints.dispatch(period))) for period in range(len(measured))]
    moved = (np.abs(setpoints.power - setpoints.forecast) > _LEAST_ACTION) | (setpoints.ratio > _LEAST_ACTION)
    of_net_meters = np.nansum(setpoints.outputs[EXPORT_CUT_MW.name], axis=1)
    record = {
        "scheduled_shed_mw": setpoints.cut[:, elements.is_load].sum(axis=1),
        "scheduled_curtailed_mw": setpoints.cut[:, elements.is_plant].sum(axis=1) + of_net_meters,
        "acts": moved.any(axis=1) | (ordered > 0) | _is_limited(study, setpoints),
        "measured": measured,
        "violated": scored.pop("violated") & measured,
        **{name: values.where(measured) for name, values in scored.drop(columns="curve_mw").items()},
        "failed": failed,
        "curve_mw": scored["curve_mw"].where(measured),
        "orders": orders,
    }
    return pd.DataFrame(record, index=setpoints.periods)


def _is_limited(study: Study, setpoints: Setpoints) -> Bools:
    """Return the periods with a limit on a net meter, or with an envelope that is narrower than its maximum."""
    most = next(action.most for action in study.actions if isinstance(action, Envelope))
    loads = np.flatnonzero(study.grid.elements.is_load)
    limits = np.array([limits_of(setpoints.dispatch(period), loads) for period in range(len(setpoints.periods))])
    return np.asarray((limits < np.nan_to_num(most[:, loads], nan=np.inf) - _LEAST_ACTION).any(axis=(1, 2)))


def _score_period(grid: Grid, setpoints: Setpoints, period: int, errors: Floats) -> dict[str, float]:
    dispatch = setpoints.dispatch(period)
    curtailed, shed = curtailed_and_shed(dispatch, errors)
    cost = cost_per_hour(dispatch, setpoints.price[period], errors)
    violated, by_curves, voltages, loadings = False, 0.0, [], []
    for point in setpoints.operating_points(grid, period):
        feeder, slacks = point.feeder, setpoints.slacks_of(point.feeder)
        values = point.ac(errors[feeder.members])
        readings, exchange = point.measurements.read(values), values[-len(slacks) :, 0]
        violated |= not point.measurements.count_beyond(readings)[1][0]
        cost += np.maximum(setpoints.buy[period, slacks] * exchange, setpoints.sell[period, slacks] * exchange).sum()
        by_curves += point.after_curves(errors[feeder.members])[2].sum()
        voltages.append(readings[point.measurements.voltages, 0] / 100)
        loadings.append(readings[point.measurements.loadings, 0])
    return {
        "violated": violated,
        "shed_mw": shed,
        "curtailed_mw": curtailed,
        "cost": cost * setpoints.hours + setpoints.devices.operation_cost[period],
        "min_vm_pu": np.concatenate(voltages).min(),
        "max_vm_pu": np.concatenate(voltages).max(),
        "max_loading_percent": np.concatenate(loadings).max(initial=0),
        "curve_mw": by_curves,
    }
