"""Pictures over the periods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pp_drcc.arrays import Floats
from pp_drcc.plotting.style import (
    BLUE,
    CYCLE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    canvas,
    finish,
    literal,
    require_result,
)
from pp_drcc.replay.record import Backtest
from pp_drcc.results.result import Result
from pp_drcc.results.schedule import Schedule


def schedule(result: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw the forecast load and generation, what is cut from each, and what storage and inverters do."""
    setpoints, ax = result._setpoints, canvas(ax)
    edges, x_label = _time_axis(ax, result.periods, result.period_hours)

    def total(values: Floats, table: str) -> Floats:
        return np.asarray(values[:, (setpoints.roster.table == table) & setpoints.supplied].sum(axis=1))

    for table, colour, name, cut_colour, cut_name in (
        ("load", GREY, "load forecast", RED, "shed"),
        ("sgen", GREEN, "generation forecast", ORANGE, "curtailed"),
    ):
        forecast, kept = total(setpoints.forecast.real, table), total(setpoints.power.real, table)
        if forecast.any():
            ax.stairs(forecast, edges, baseline=None, color=colour, linewidth=1.5, label=name)
        if total(setpoints.cut, table).any():
            ax.stairs(forecast, edges, baseline=kept, fill=True, color=cut_colour, alpha=0.7, label=cut_name)
    if (stored := total(setpoints.power.real, "storage")).any():
        ax.stairs(stored, edges, fill=True, color=BLUE, alpha=0.5, label="storage (+ charging)")
    reactive = total(setpoints.reactive_support, "sgen")
    if supports := np.abs(reactive).max() > 1e-6:
        ax.stairs(reactive, edges, baseline=None, color=PURPLE, linewidth=1.5, label="reactive support (Mvar)")
    ax.axhline(0, color="black", linewidth=0.6)
    return finish(ax, "Schedule", x_label, "MW or Mvar" if supports else "MW")


def voltage_extremes(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each period's lowest and highest AC voltage, at the forecast and over the samples."""
    require_result(result)
    ax, buses = canvas(ax), result._grid.watched.span["bus"]
    edges, x_label = _time_axis(ax, result.periods, result.period_hours)
    for extreme, side, colour, name in ((np.nanmax, "high", GREEN, "highest"), (np.nanmin, "low", BLUE, "lowest")):
        value, far = (
            np.array([extreme(getattr(check, field)[buses]) for check in result._checks]) / 100
            for field in ("value", side)
        )
        ax.stairs(value, edges, baseline=None, color=colour, linewidth=1.5, label=f"{name} at the forecast")
        ax.stairs(
            far, edges, baseline=value, fill=True, color=colour, alpha=0.25, label=f"{name} in 95 % of the samples"
        )
    gauges = [(feeder.gauges, len(feeder.buses)) for feeder in result._grid.feeders]
    for label, bounds in (("limits", [g.lower[:n] for g, n in gauges]), (None, [g.upper[:n] for g, n in gauges])):
        values, counts = np.unique(np.concatenate(bounds) / 100, return_counts=True)
        for rank, common in enumerate(values[np.argsort(-counts)[:3]]):
            if abs(common - 1) < 0.3:
                ax.axhline(common, color=RED, linewidth=1, linestyle="--", label=None if rank else label)
    ax.use_sticky_edges = False
    return finish(ax, "Voltage extremes", x_label, "voltage (pu)")


def backtest(tested: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the energy that each method loses as time goes by, with a mark wherever a limit was passed."""
    ax = canvas(ax)
    for number, (method, row) in enumerate(tested.summary.iterrows()):
        record, colour = tested.by_period.xs(str(method)), CYCLE[number % len(CYCLE)]
        x = _time_axis(ax, record.index, tested.period_hours)[0][:-1]
        lost = np.nancumsum(record["shed_mw"] + record["curtailed_mw"]) * tested.period_hours
        acting = f", and in {row['acting_violation_rate']:.1%} of those in which it acts" * bool(row["acting_periods"])
        ax.plot(
            x,
            lost,
            color=colour,
            label=f"{method}: violations (x) in {row['violation_rate']:.1%} of the periods{acting}",
        )
        violated = record["violated"].to_numpy(bool)
        ax.plot(x[violated], lost[violated], "x", color=colour, markersize=5)
    return finish(ax, "Backtest", "time", "energy shed and curtailed (MWh)")


def _time_axis(ax: Axes, periods: pd.Index, hours: float) -> tuple[Floats, str]:
    """Set up the x axis, and return the edges of the periods on it, and its label."""
    if isinstance(periods, pd.DatetimeIndex):
        starts = date2num(periods.to_pydatetime())  # type: ignore[no-untyped-call]
        locator = AutoDateLocator(tz=periods.tz)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        long = len(periods) * hours > 48
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, periods.tz, show_offset=long))  # type: ignore[no-untyped-call]
        zone = f" ({periods.tz})" * (periods.tz is not None)
        return np.append(starts, starts[-1] + hours / 24), f"time{zone} from {periods[0].date()}"
    if isinstance(periods, pd.TimedeltaIndex):
        starts = periods.total_seconds().to_numpy() / 3600
        return np.append(starts, starts[-1] + hours), "hour"
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: literal(periods[int(x)]) if 0 <= x < len(periods) else ""))
    return np.arange(len(periods) + 1) - 0.5, "period"  # each label stands under the middle of its period
