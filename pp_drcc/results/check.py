"""The AC check that ends every solve: one period at its forecast and on its own samples."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.grid import Grid
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.results.simulation import MonteCarlo, Verdict
from pp_drcc.risk.measure import RiskMeasure

BAND_SHARE = 0.05  # of the samples lie below the low value, and as many above the high one


@dataclass(frozen=True)
class Check:
    """Arrays of shape (places,), in percent, and NaN where nothing is supplied."""

    verdict: Verdict
    voltage: Complexes  # (buses,) in pu, at the forecast
    value: Floats  # under AC at the forecast
    linear: Floats
    low: Floats
    high: Floats
    margin: Floats  # from the risk measure of the AC values to the limit


def check_period(grid: Grid, setpoints: Setpoints, errors: Floats, risk: RiskMeasure, fitted: Ints | None) -> Check:
    """Check the one period of `setpoints`. `fitted` are the samples that `risk` applied to; None is the forecast."""
    trial = MonteCarlo(grid, setpoints, 0)
    samples: list[Floats] = []
    trial.add(errors, samples)
    voltage = np.full(len(grid.watched.index["bus"]), np.nan, complex)
    value, linear, low, high, margin = np.full((5, len(grid.watched.name)), np.nan)
    for operation, readings in zip(trial.operations, samples, strict=True):
        feeder, gauges = operation.feeder, operation.feeder.gauges
        voltage[feeder.buses] = operation.voltage[feeder.bus_node, 0]
        forecast = gauges.read(feeder.ac.measure(operation.demand, operation.voltage)[0])
        value[gauges.place], linear[gauges.place] = forecast[:, 0], operation.linear(operation.demand)[0][:, 0]
        if count := int(np.isfinite(readings[0]).sum()):
            ranked, tail = np.sort(readings, axis=1), int(BAND_SHARE * count)
            low[gauges.place], high[gauges.place] = ranked[:, tail], ranked[:, count - 1 - tail]
        judged, limited = forecast if fitted is None else readings[:, fitted], np.isfinite(gauges.upper)
        if np.isfinite(judged[0]).all():
            lower, upper = gauges.lower[limited], gauges.upper[limited]
            reach = risk.reach(judged[limited] - (upper + lower)[:, None] / 2)[0]
            margin[gauges.place[limited]] = (upper - lower) / 2 - reach
    return Check(trial.verdict(), voltage, value, linear, low, high, margin)
