"""One period's voltages and loadings."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.grid.limits import RATED_TABLES
from pp_drcc.plotting.layout import Diagram
from pp_drcc.plotting.style import (
    BLUE,
    PALE_BLUE,
    PHASE_COLOURS,
    RED,
    canvas,
    finish,
    in_period,
    pale,
    require_net,
    require_result,
    row_label,
    voltage_limits,
)
from pp_drcc.results.by_element import has_envelopes
from pp_drcc.results.result import Result

_MOST_BRANCHES = 12


def voltage_profile(
    net: pandapowerNet, result: Result, period: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the AC voltage along the feeders, with the band of the samples and the limits; if unbalanced, by phase.

    `period` is chosen as in `Result.apply`.
    """
    require_net(net, result)
    buses, diagram, ax = result.tables(period)["res_drcc_bus"], Diagram(net, result), canvas(ax)
    in_km = net.line.length_km[net.line.in_service].nunique() > 1  # converted cases give every line 1 km
    x = diagram.distances(in_km)
    samples = "5 % to 95 % of the samples" + (", at the sites' worst use" if has_envelopes(net, result) else "")

    def draw(suffix: str, colour: str, band_colour: str, band_label: str | None, label: str) -> None:
        value, low, high = (
            diagram.segments(x, buses[f"vm{kind}{suffix}"].to_numpy()) for kind in ("", "_low", "_high")
        )
        band = np.concatenate([low, high[:, ::-1]], axis=1)
        band = band[np.isfinite(band).all(axis=(1, 2))]  # a bus may lack a phase
        ax.add_collection(PolyCollection(list(band), color=band_colour, linewidths=0.3, label=band_label))
        ax.add_collection(LineCollection(list(value), colors=colour, linewidths=1.2, label=label))

    if result.unbalanced:
        for phase, colour in PHASE_COLOURS.items():
            draw(f"_{phase}_pu", colour, pale(colour), samples if phase == "a" else None, f"phase {phase}")
    else:
        draw("_pu", BLUE, PALE_BLUE, samples, "at the forecast")
    if limits := _limit_lines(net, result, diagram, x):
        ax.add_collection(LineCollection(limits, colors=RED, linewidths=1, linestyles="--", label="limits"))
    ax.autoscale_view()
    if not in_km:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    x_label = "km from the slack" if in_km else "branches from the slack"
    return finish(ax, f"Voltage along the feeder{in_period(result, period)}", x_label, "voltage (pu)")


def _limit_lines(net: pandapowerNet, result: Result, diagram: Diagram, x: Floats) -> list[Floats]:
    """Return level segments, joined where they overlap, so that parallel feeders do not fill in each other's dashes."""
    upstream = np.zeros(len(x))
    upstream[diagram.buses] = x[diagram.strokes[0, : len(diagram.buses)]]
    limits = voltage_limits(result)
    buses = net.bus.index.get_indexer(limits["index"])
    left, right = np.sort([upstream[buses], x[buses]], axis=0)  # towards another slack, a stroke runs left
    joined: list[Floats] = []
    for level, start, stop in sorted(zip(limits["value"], left, right, strict=True)):
        if joined and joined[-1][1, 1] == level and joined[-1][1, 0] >= start:
            joined[-1][1, 0] = max(joined[-1][1, 0], stop)
        else:
            joined.append(np.array([[start, level], [stop, level]]))
    return joined


def loading(result: Result, period: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the lines and transformers that come nearest to their limits, at the forecast and over the samples."""
    require_result(result)
    tables, limits = result.tables(period), result.limits
    loadings = pd.concat({table: tables[f"res_drcc_{table}"] for table in RATED_TABLES}, names=["element", "index"])
    branches = limits[limits["limit"] == "max_loading_percent"].join(loadings, on=["element", "index"])
    if branches.empty:
        raise InputError("No line or transformer is supplied, so there is no loading to draw.")
    branches["high"] = high = branches[["loading_high_percent", "loading_percent"]].max(axis=1)
    shown = branches.iloc[np.lexsort((-high, -high / branches["value"]))[:_MOST_BRANCHES]]
    ax, rows, limit = canvas(ax), np.arange(len(shown)), shown["value"].to_numpy()
    ax.barh(rows, shown["high"], 0.7, color=PALE_BLUE, label="in 95 % of the samples")
    if result.unbalanced:
        for offset, (phase, colour) in enumerate(PHASE_COLOURS.items(), -1):
            ax.barh(rows + 0.23 * offset, shown[f"loading_{phase}_percent"], 0.23, color=colour, label=f"phase {phase}")
    else:
        ax.barh(rows, shown["loading_percent"], 0.7, color=BLUE, label="at the forecast")
    if (limited := np.isfinite(limit)).any():
        ax.vlines(limit[limited], rows[limited] - 0.5, rows[limited] + 0.5, color=RED, label="limit")
    ax.set_yticks(rows, [row_label(*named) for named in shown[["element", "index", "name"]].values])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.grid(False, axis="y")
    return finish(ax, f"The highest loadings{in_period(result, period)}", "loading (%)", "")
