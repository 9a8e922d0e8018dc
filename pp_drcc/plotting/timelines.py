"""Pictures over the periods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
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
    row_label,
)
from pp_drcc.replay.record import Backtest
from pp_drcc.results.result import Result
from pp_drcc.results.schedule import Schedule
from pp_drcc.results.setpoints import Setpoints

_MOST_ROTA_ROWS = 24  # more labels than these run into each other
_CUT_COLOURS = LinearSegmentedColormap.from_list("cut", ["#fbe3d1", RED])


def schedule(result: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw the forecast load and generation, what is cut from each, and what storage and inverters do.

    Where a slack's exchange is limited, the limit is drawn too.
    """
    setpoints, ax = result._setpoints, canvas(ax)
    edges, x_label = _time_axis(ax, result.periods, result.period_hours)

    def total(values: Floats, table: str) -> Floats:
        return np.asarray(values[:, (setpoints.elements.table == table) & setpoints.supplied].sum(axis=1))

    for table, colour, name, cut_colour, cut_name in (
        ("load", GREY, "load forecast", RED, "shed"),
        ("sgen", GREEN, "generation forecast", ORANGE, "curtailed"),
    ):
        forecast, cut = total(setpoints.forecast.real, table), total(setpoints.cut, table)
        if forecast.any():
            ax.stairs(forecast, edges, baseline=None, color=colour, linewidth=1.5, label=name)
        if cut.any():
            ax.stairs(forecast, edges, baseline=forecast - cut, fill=True, color=cut_colour, alpha=0.7, label=cut_name)
    if (stored := total(setpoints.power.real, "storage")).any():
        ax.stairs(stored, edges, fill=True, color=BLUE, alpha=0.5, label="storage (+ charging)")
    reactive = total(setpoints.reactive_support, "sgen")
    if supports := np.abs(reactive).max() > 1e-6:
        ax.stairs(reactive, edges, baseline=None, color=PURPLE, linewidth=1.5, label="reactive support (Mvar)")
    _draw_exchange(ax, result, edges)
    ax.axhline(0, color="black", linewidth=0.6)
    return finish(ax, "Schedule", x_label, "MW or Mvar" if supports else "MW")


def _draw_exchange(ax: Axes, result: Schedule, edges: Floats) -> None:
    """Draw the slacks' limits, and their exchange under AC, which a loaded schedule does not know."""
    limits, labelled = result._setpoints.exchange, set()

    def draw(values: Floats, label: str, colour: str, line_style: str) -> None:
        if np.isfinite(values).any():
            shown = np.where(np.isfinite(values), values, np.nan)
            entry = None if label in labelled else label
            ax.stairs(shown, edges, baseline=None, color=colour, linestyle=line_style, linewidth=1.2, label=entry)
            labelled.add(label)

    for number, (table, index) in enumerate(result._setpoints.slacks):
        draw(limits[:, 1, number], "import limit", "black", "--")
        draw(limits[:, 0, number], "export limit", "black", ":")
        if isinstance(result, Result):
            monitored = result._grid.monitored
            place = monitored.span[table].start + monitored.rows_of(((table, index),))[0]
            draw(np.array([check.value[place] for check in result._checks]), "import at the forecast", BLUE, "-")


def rota(result: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw who is cut when: a row for each block, and for each element outside the blocks that is ever cut."""
    if not isinstance(result, Schedule):
        raise InputError(f"result is a {type(result).__name__}. Pass what drcc_opf or load_schedule returned.")
    (labels, shares, lost), ax = _rota_rows(result._setpoints), canvas(ax)
    edges, x_label = _time_axis(ax, result.periods, result.period_hours)
    shown, title = np.sort(np.argsort(-lost, kind="stable")[:_MOST_ROTA_ROWS]), "Who is cut, and when"
    if len(shown) < len(labels):
        title += f": the {len(shown)} of {len(labels)} that lose the most"
    if not shares.any():
        title = "Nothing is cut"
    if len(shown):
        cells = np.ma.masked_equal(shares[shown], 0)
        mesh = ax.pcolormesh(
            edges, np.arange(len(shown) + 1) - 0.5, cells, cmap=_CUT_COLOURS, vmin=0, vmax=shares.max() or 1
        )
        ax.hlines(np.arange(len(shown)) + 0.5, edges[0], edges[-1], color="#dde3e8", linewidth=1)
        if (shares % 1).any():
            ax.figure.colorbar(mesh, ax=ax, label="share that is cut", format=PercentFormatter(1))
    ax.set_yticks(np.arange(len(shown)), [labels[row] for row in shown], fontsize=9)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(max(len(shown), 1) - 0.5, -0.5))
    ax.grid(False, axis="y")
    return finish(ax, title, x_label, "")


def _rota_rows(setpoints: Setpoints) -> tuple[list[str], Floats, Floats]:
    """Return the rows' labels, the shares that are cut (rows, periods), and the MW cut over all periods."""
    elements, ratio, block = setpoints.elements, setpoints.ratio, setpoints.block
    names = dict.fromkeys(block[(block != "") & setpoints.supplied].tolist())
    rows = [(row_label("block", name), np.flatnonzero(block == name)) for name in names]
    for k in np.flatnonzero((block == "") & ratio.any(axis=0)):
        rows.append((row_label(elements.table[k], elements.index[k], elements.name[k]), np.array([k])))
    shares = np.array([ratio[:, members].max(axis=1) for _, members in rows])
    return [label for label, _ in rows], shares, np.array([setpoints.cut[:, members].sum() for _, members in rows])


def voltage_extremes(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each period's lowest and highest AC voltage, at the forecast and over the samples."""
    require_result(result)
    ax, buses = canvas(ax), result._grid.monitored.span["bus"]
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
    measurements = [(feeder.measurements, len(feeder.buses)) for feeder in result._grid.feeders]
    for label, bounds in (
        ("limits", [g.lower[:n] for g, n in measurements]),
        (None, [g.upper[:n] for g, n in measurements]),
    ):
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
        acting = ""
        if row["acting_periods"]:
            acting = f", and in {row['acting_violation_rate']:.1%} of those in which it acts"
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
        zone = "" if periods.tz is None else f" ({periods.tz})"
        return np.append(starts, starts[-1] + hours / 24), f"time{zone} from {periods[0].date()}"
    if isinstance(periods, pd.TimedeltaIndex):
        starts = periods.total_seconds().to_numpy() / 3600
        return np.append(starts, starts[-1] + hours), "hour"
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: literal(periods[int(x)]) if 0 <= x < len(periods) else ""))
    return np.arange(len(periods) + 1) - 0.5, "period"  # each label stands under the middle of its period
