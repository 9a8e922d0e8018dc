"""The demo: the three methods side by side, and input files to start from."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc import cases
from pp_drcc.errors import DrccWarning
from pp_drcc.opf import drcc_opf
from pp_drcc.results.validation import validate

_HISTORY_DAYS = 21


def compare_methods() -> str:
    """Solve the paper's evening case by each method, and test each schedule on fresh cases."""
    net, rows = cases.case33bw("evening"), []
    for method in ("deterministic", "kde", "moment"):
        with warnings.catch_warnings(action="ignore", category=DrccWarning):  # the table shows what it would say
            result = drcc_opf(net, method=method)
        reliability = validate(net, result).reliability
        rows.append(f"{method:<14}{result.cost:>9.2f}{result.shed_mwh:>10.3f}{reliability:>17.1%}")
    return "\n".join(
        [
            "The 33-bus feeder at its evening peak, with 100 samples of errors of 15 % of the forecast.",
            "AC reliability is the share of 5,000 fresh cases in which all limits hold under AC power flow.",
            "",
            f"{'method':<14}{'cost':>9}{'shed MW':>10}{'AC reliability':>17}",
            *rows,
        ]
    )


def example_files() -> dict[str, bytes]:
    """Return a grid, a day's forecast, samples, and three weeks of history before that day, all made up."""
    net, rng = cases.case33bw("day"), np.random.default_rng(0)
    day = cases.day_profiles(net)
    times = pd.date_range(
        end="2026-06-22 23:00", periods=24 * (_HISTORY_DAYS + 1), freq="h", tz="Europe/Berlin", name="time"
    )
    level = np.repeat(np.r_[rng.uniform(0.85, 1.05, _HISTORY_DAYS), 1.0], 24)[:, None]
    forecast = pd.DataFrame(np.tile(day, (_HISTORY_DAYS + 1, 1)) * level, times, day.columns)
    actual = forecast * (1 + 0.15 * rng.standard_normal(forecast.shape))
    # A plain table of samples serves every period, so it leaves out PV, which has no errors at night.
    errors = (actual - forecast).iloc[:-24].loc[:, day.min() > 0].sample(500, random_state=rng, ignore_index=True)
    tables = {
        "example_profiles.csv": forecast.iloc[-24:],
        "example_samples.csv": errors.rename_axis("sample"),
        "example_forecast.csv": forecast.iloc[:-24],
        "example_actual.csv": actual.iloc[:-24],
    }
    files = {name: table.round(6).to_csv().encode() for name, table in tables.items()}
    return {"example_grid.json": pp.to_json(net).encode(), **files}
