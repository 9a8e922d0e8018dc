"""One period's voltages and loadings."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.plotting.layout import distances, segments, strokes
from pp_drcc.plotting.style import (
    BLUE,
    PALE_BLUE,
    RED,
    canvas,
    finish,
    in_period,
    position_in,
    require_result,
    row_label,
)
from pp_drcc.results.result import Result

_MOST_BRANCHES = 12


def voltage_profile(
    net: pandapowerNet, result: Result, period: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the AC voltage along the feeders, with the band of the samples and the limits.

    `period` is chosen as in `Result.apply`.
    """
    position = position_in(net, result, period)
    check, ax = result._checks[position], canvas(ax)
    lines, bands, limits = [], [], []
    in_km = net.line.length_km[net.line.in_service].nunique() > 1  # converted cases give every line 1 km
    for feeder in result._grid.feeders:
        buses, count = feeder.buses, len(feeder.buses)
        x, ends = distances(net, feeder, in_km)[feeder.bus_node], strokes(feeder)
        value, low, high = (values[buses] / 100 for values in (check.value, check.low, check.high))
        lines.append(segments(x, value, ends))
        bands.append(np.concatenate([segments(x, low, ends), segments(x, high, ends)[:, ::-1]], axis=1))
        for bound in (feeder.measurements.lower[:count] / 100, feeder.measurements.upper[:count] / 100):
            flat = np.sort(segments(x, bound, ends[:, :count]), axis=1)  # towards another slack, a stroke runs left
            flat[:, :, 1] = bound[:, None]
            limits.append(flat[np.abs(bound - 1) < 0.3])
    band = PolyCollection(
        list(np.concatenate(bands)), color=PALE_BLUE, linewidths=0.3, label="5 % to 95 % of the samples"
    )
    ax.add_collection(band)
    ax.add_collection(LineCollection(list(np.concatenate(lines)), colors=BLUE, linewidths=1.2, label="at the forecast"))
    if joined := _joined(np.concatenate(limits)):
        ax.add_collection(LineCollection(joined, colors=RED, linewidths=1, linestyles="--", label="limits"))
    ax.autoscale_view()
    if not in_km:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    x_label = "km from the slack" if in_km else "branches from the slack"
    return finish(ax, f"Voltage along the feeder{in_period(result, position)}", x_label, "voltage (pu)")


def loading(result: Result, period: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the lines and transformers that come nearest to their limits, at the forecast and over the samples."""
    require_result(result)
    position, feeders = result._setpoints.position(period), result._grid.feeders
    check = result._checks[position]
    places = np.concatenate([feeder.measurements.place[len(feeder.buses) :] for feeder in feeders])
    limits = np.concatenate([feeder.measurements.upper[len(feeder.buses) :] for feeder in feeders])
    if not len(places):
        raise InputError("No line or transformer is supplied, so there is no loading to draw.")
    high = np.fmax(check.high[places], check.value[places])
    shown = np.lexsort((-high, -high / limits))[:_MOST_BRANCHES]
    ax, rows = canvas(ax), np.arange(len(shown))
    ax.barh(rows, high[shown], 0.7, color=PALE_BLUE, label="in 95 % of the samples")
    ax.barh(rows, check.value[places[shown]], 0.7, color=BLUE, label="at the forecast")
    if (limited := np.isfinite(limits[shown])).any():
        ax.vlines(limits[shown][limited], rows[limited] - 0.5, rows[limited] + 0.5, color=RED, label="limit")
    named = result._grid.monitored.describe(places[shown], np.ones(len(shown), bool))
    ax.set_yticks(rows, [row_label(*own) for own in zip(named["element"], named["index"], named["name"], strict=True)])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.grid(False, axis="y")
    return finish(ax, f"The highest loadings{in_period(result, position)}", "loading (%)", "")


def _joined(flat: Floats) -> list[Floats]:
    """Join level segments that touch or overlap, so that parallel feeders do not fill in each other's dashes."""
    joined: list[Floats] = []
    for segment in flat[np.lexsort((flat[:, 0, 0], flat[:, 0, 1]))]:
        if joined and joined[-1][1, 1] == segment[0, 1] and joined[-1][1, 0] >= segment[0, 0]:
            joined[-1][1, 0] = max(joined[-1][1, 0], segment[1, 0])
        else:
            joined.append(segment)
    return joined
