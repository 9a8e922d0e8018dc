"""Pictures along the grid."""

import json
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError
from pp_drcc.grid.grid import Feeder
from pp_drcc.plotting.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, canvas, finish, in_period, require_result
from pp_drcc.results.result import Result
from pp_drcc.results.validation import Validation

_RISK_COLOURS = LinearSegmentedColormap.from_list("risk", ["#b8c7d3", ORANGE, "#a50f15"])


def voltage_profile(
    net: pandapowerNet, result: Result, period: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the AC voltage along the feeders, with the band of the samples and the limits.

    `period` is chosen as in `Result.apply`.
    """
    position = _position(net, result, period)
    check, ax = result._checks[position], canvas(ax)
    lines, bands, limits = [], [], []
    in_km = net.line.length_km[net.line.in_service].nunique() > 1  # converted cases give every line 1 km
    for feeder in result._grid.feeders:
        buses, count = feeder.buses, len(feeder.buses)
        x, above = _distances(net, feeder, in_km)[feeder.bus_node], _bus_above(feeder)
        value, low, high = (values[buses] / 100 for values in (check.value, check.low, check.high))
        lines.append(_segments(x, value, above))
        bands.append(np.concatenate([_segments(x, low, above), _segments(x, high, above)[:, ::-1]], axis=1))
        for bound in (feeder.gauges.lower[:count] / 100, feeder.gauges.upper[:count] / 100):
            flat = _segments(x, bound, above)
            flat[:, :, 1] = bound[:, None]
            limits.append(flat[np.abs(bound - 1) < 0.3])
    band = PolyCollection(
        list(np.concatenate(bands)), color="#c9e0ef", linewidths=0.3, label="5 % to 95 % of the samples"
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


def grid_risk(
    net: pandapowerNet,
    result: Result,
    period: Hashable | None = None,
    *,
    validation: Validation | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the grid, coloured by how often each bus and branch passes a limit, and mark what is cut.

    The shares are those of `validation`, else of the result's own AC check. Buses stand at their `geo`
    points if all have one, else in a tree.
    """
    position = _position(net, result, period)
    grid, ax = result._grid, canvas(ax)
    validation = validation or result.ac_check
    if not validation._periods.equals(result.periods):
        raise InputError("validation has other periods than result. Pass what validate returned for this result.")
    score, share = validation._verdicts[position].ac, np.zeros(len(grid.watched.name))
    for (place, _), cases in score.beyond.items():
        share[place] += cases / score.cases
    points = _geo_points(net, np.concatenate([feeder.buses for feeder in grid.feeders]))
    if points is None:
        points = _tree_points(grid.feeders, len(net.bus))
    else:
        ax.set_aspect("equal", "datalim")
    norm, size = Normalize(0, max(0.05, share.max())), float(np.clip(2500 / len(net.bus), 3, 28))
    for feeder in grid.feeders:
        (x, y), above = points[feeder.buses].T, _bus_above(feeder)
        gauges, count = feeder.gauges, len(feeder.buses)
        of_node = np.zeros(len(feeder.fixed_demand))
        np.maximum.at(
            of_node, feeder.branch_ends.max(axis=0)[gauges.quantity[count:] - len(of_node)], share[gauges.place[count:]]
        )
        risk = of_node[feeder.bus_node]
        widths = np.where(risk > 0, 3.0, 1.0).tolist()
        ax.add_collection(
            LineCollection(list(_segments(x, y, above)), colors=_RISK_COLOURS(norm(risk)), linewidths=widths)
        )
        order = np.argsort(share[feeder.buses])
        dots = ax.scatter(x[order], y[order], size, share[feeder.buses][order], cmap=_RISK_COLOURS, norm=norm, zorder=3)
    slacks = [feeder.buses[np.argmin(feeder.bus_node)] for feeder in grid.feeders]
    ax.scatter(points[slacks, 0], points[slacks, 1], s=50, marker="s", color=GREY, label="slack", zorder=4)
    for table, colour, label in (("load", PURPLE, "load shed"), ("sgen", GREEN, "generation curtailed")):
        cut = grid.elements.bus[(result._setpoints.ratio[position] > 0) & (grid.elements.table == table)]
        if len(cut):
            x, y = points[cut].T
            ax.scatter(x, y, s=4 * size + 15, facecolors="none", edgecolors=colour, label=label, zorder=4)
    ax.figure.colorbar(dots, ax=ax, label="cases beyond a limit", format=PercentFormatter(1, 1))
    ax.set_axis_off()
    return finish(ax, f"Risk of passing a limit{in_period(result, position)}", "", "")


def _position(net: pandapowerNet, result: Result, period: Hashable | None) -> int:
    require_result(result)
    for table, index in result._grid.watched.index.items():
        if not isinstance(net, pandapowerNet) or not net[table].index.equals(index):
            raise InputError(f"net has another {table} table than the result. Pass the net that was solved.")
    return result._setpoints.position(period)


def _segments(x: Floats, y: Floats, above: Ints) -> Floats:
    """Return (buses, 2 ends, 2 coordinates)."""
    return np.stack([np.c_[x[above], y[above]], np.c_[x, y]], axis=1)


def _joined(flat: Floats) -> list[Floats]:
    """Join level segments that touch or overlap, so that parallel feeders do not fill in each other's dashes."""
    joined: list[Floats] = []
    for segment in flat[np.lexsort((flat[:, 0, 0], flat[:, 0, 1]))]:
        if joined and joined[-1][1, 1] == segment[0, 1] and joined[-1][1, 0] >= segment[0, 0]:
            joined[-1][1, 0] = max(joined[-1][1, 0], segment[1, 0])
        else:
            joined.append(segment)
    return joined


def _bus_above(feeder: Feeder) -> Ints:
    """Return, for each of the feeder's buses, the nearest one upstream. Auxiliary nodes have none of their own."""
    bus_at = np.full(len(feeder.fixed_demand), -1)
    bus_at[feeder.bus_node] = np.arange(len(feeder.buses))
    for node in np.flatnonzero(bus_at < 0):
        bus_at[node] = bus_at[feeder.tree.parent[node]]
    return bus_at[feeder.tree.parent[feeder.bus_node]]


def _distances(net: pandapowerNet, feeder: Feeder, in_km: bool) -> Floats:
    nodes = len(feeder.fixed_demand)
    length, is_line = np.zeros(nodes), feeder.limits.table[nodes:] == "line"
    length[feeder.branch_ends.max(axis=0)[is_line]] = net.line.length_km.to_numpy()[
        feeder.limits.row[0, nodes:][is_line]
    ]
    return feeder.tree.path_sum(length if in_km else 1.0 * (np.arange(nodes) > 0))


def _geo_points(net: pandapowerNet, buses: Ints) -> Floats | None:
    points = np.zeros((len(net.bus), 2))
    try:
        points[buses] = [json.loads(geo)["coordinates"][:2] for geo in net.bus["geo"].values[buses]]
    except (KeyError, TypeError, ValueError):
        return None
    return points if np.isfinite(points).all() and np.ptp(points[buses], axis=0).any() else None


def _tree_points(feeders: tuple[Feeder, ...], buses: int) -> Floats:
    """Put each node at its depth, on the row of the first leaf below it."""
    points, rows = np.zeros((buses, 2)), 0
    for feeder in feeders:
        nodes = np.arange(len(feeder.fixed_demand))
        leaf = feeder.tree.stop == nodes + 1
        row = rows + np.cumsum(leaf) - leaf
        points[feeder.buses] = np.c_[feeder.tree.path_sum(np.ones(len(nodes))), -row][feeder.bus_node]
        rows += int(leaf.sum())
    return points
