"""One day of a backtest."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_drcc.arrays import Floats, Ints
from pp_drcc.plan.assembly import collect_setpoints
from pp_drcc.plan.failure import failed_periods
from pp_drcc.plan.levels import check_sample_counts
from pp_drcc.plan.tasks import solve_study
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.history import History
from pp_drcc.uncertainty.samples import Errors

_ACTION_MVA = 1e-6


def replay_day(
    study: Study, history: History, rows: Ints, columns: Ints, count: int, methods: list[Options]
) -> list[pd.DataFrame]:
    """Return each method's record of the history's `rows`. `columns` are the elements of the history's columns."""
    scaling = study.grid.elements.scaling

    def on_elements(errors: Floats) -> Floats:
        table = np.zeros((len(scaling), len(errors)))
        table[columns] = errors.T * scaling[columns, None]
        return table

    past = history.analogues(int(rows[0]), count, f" before {history.index[rows[0]]}")
    study = replace(study, errors=Errors(tuple(on_elements(past.like(history.forecast[row], count)) for row in rows)))
    happened = on_elements(history.actual[rows] - history.forecast[rows])
    records = []
    for options in methods:
        check_sample_counts([study.errors.count(0)], study.forecast.periods, options)
        solution = solve_study(study, options, time.time())
        record = _score(study, collect_setpoints(study, solution.problems, options.formulation), happened)
        records.append(record.assign(failed=np.isin(np.arange(len(rows)), list(failed_periods(solution)))))
    return records


def _score(study: Study, setpoints: Setpoints, happened: Floats) -> pd.DataFrame:
    """Run AC on the errors (elements, periods) that happened. Periods with a gap in them are not measured."""
    measured, errors = np.asarray(~np.isnan(happened).any(axis=0)), np.nan_to_num(happened)
    periods, table = range(len(measured)), study.grid.elements.table
    lost = np.array([setpoints.lost(period, errors[:, period]) for period in periods])
    drawn = [setpoints.drawn(period) for period in periods]
    cost, violated = (setpoints.price * lost).sum(axis=1), np.zeros_like(measured)
    voltages, loadings = [], []
    for number, feeder in enumerate(study.grid.feeders):
        mine = feeder.members
        demand = np.hstack(
            [feeder.demand(drawn[t][0][mine], drawn[t][1][mine], errors[mine, t, None]) for t in periods]
        )
        values, exchange = feeder.ac.measure(demand, feeder.ac.solve(demand))
        readings = feeder.gauges.read(values)
        below, above = feeder.gauges.beyond(readings)
        violated |= (below | above).any(axis=0) | np.isnan(readings[0])
        cost += np.maximum(setpoints.buy[:, number] * exchange, setpoints.sell[:, number] * exchange)
        voltages.append(readings[: len(feeder.buses)] / 100)
        loadings.append(readings[len(feeder.buses) :])
    happenings = {
        "shed_mw": lost[:, table == "load"].sum(axis=1),
        "curtailed_mw": lost[:, table == "sgen"].sum(axis=1),
        "cost": cost * setpoints.hours,
        "min_vm_pu": np.vstack(voltages).min(axis=0),
        "max_vm_pu": np.vstack(voltages).max(axis=0),
        "max_loading_percent": np.vstack(loadings).max(axis=0, initial=0),
    }
    record = {
        "scheduled_shed_mw": setpoints.cut[:, table == "load"].sum(axis=1),
        "scheduled_curtailed_mw": setpoints.cut[:, table == "sgen"].sum(axis=1),
        "acts": ((np.abs(setpoints.power - setpoints.forecast) > _ACTION_MVA) | (setpoints.ratio > 1e-6)).any(axis=1),
        "measured": measured,
        "violated": violated & measured,
        **{name: np.where(measured, values, np.nan) for name, values in happenings.items()},
    }
    return pd.DataFrame(record, index=setpoints.periods)
