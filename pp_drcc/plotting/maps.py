"""The grid as a map."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import PercentFormatter
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.flow.feeder import Feeder
from pp_drcc.grid.limits import RATED_TABLES
from pp_drcc.grid.monitoring import Monitored
from pp_drcc.plotting.layout import ends_of, geo_points, on_tree, segments, strokes, tree_points
from pp_drcc.plotting.style import BLUE, GREEN, GREY, ORANGE, PURPLE, canvas, finish, in_period, position_in
from pp_drcc.results.devices import SWITCHED_TABLES, Devices
from pp_drcc.results.result import Result
from pp_drcc.results.validation import Validation

_RISK_COLOURS = LinearSegmentedColormap.from_list("risk", ["#b8c7d3", ORANGE, "#a50f15"])


def grid_risk(
    net: pandapowerNet,
    result: Result,
    period: Hashable | None = None,
    *,
    validation: Validation | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the grid, coloured by how often each bus, branch and slack passes a limit, and mark what is ordered.

    The shares are those of `validation`, else of the result's own AC check. Buses stand at their `geo`
    points if all have one, else in a tree. The grid is drawn as the schedule switches it.
    """
    position = position_in(net, result, period)
    grid = result._grid
    validation = validation or result.ac_check
    if not validation._periods.equals(result.periods):
        raise InputError("validation has other periods than result. Pass what validate returned for this result.")
    score, share = validation._verdicts[position].ac, np.zeros(len(grid.monitored.name))
    for (place, _), cases in score.beyond.items():
        share[place] += cases / score.cases
    ax, points = canvas(ax), geo_points(net, np.concatenate([feeder.buses for feeder in grid.feeders]))
    if points is None:
        points = tree_points(grid.feeders, len(net.bus))
    else:
        ax.set_aspect("equal", "datalim")
    norm, size = Normalize(0, max(0.05, share.max())), float(np.clip(2500 / len(net.bus), 3, 28))
    for feeder in grid.feeders:
        (x, y), risk = points[feeder.buses].T, _risk_of_strokes(feeder, grid.monitored, share)
        lines, widths = segments(x, y, strokes(feeder)), np.where(risk > 0, 3.0, 1.0).tolist()
        ax.add_collection(LineCollection(list(lines), colors=_RISK_COLOURS(norm(risk)), linewidths=widths))
        order = np.argsort(share[feeder.buses])
        dots = ax.scatter(x[order], y[order], size, share[feeder.buses][order], cmap=_RISK_COLOURS, norm=norm, zorder=3)
    slacks = tuple(slack for feeder in grid.feeders for slack in feeder.slacks)
    x, y = points[[ends_of(net, *slack)[0] for slack in slacks]].T
    places = [grid.monitored.span[table].start for table, _ in slacks] + grid.monitored.rows_of(slacks)
    colours = _RISK_COLOURS(norm(share[places]))
    ax.scatter(x, y, s=60, marker="s", facecolors=colours, edgecolors=GREY, linewidths=1.5, label="slack", zorder=4)
    _mark_cuts(ax, result, position, points, size)
    _mark_devices(ax, net, result._setpoints.devices, position, points)
    ax.figure.colorbar(dots, ax=ax, label="cases beyond a limit", format=PercentFormatter(1, 1))
    ax.set_axis_off()
    source = ", on the samples of the solve" if validation is result.ac_check else ""
    return finish(ax, f"Risk of passing a limit{in_period(result, position)}{source}", "", "")


def _risk_of_strokes(feeder: Feeder, monitored: Monitored, share: Floats) -> Floats:
    """Return the risk of each of `strokes`. Of parallel branches, the worst shows."""
    nodes, in_tree = len(feeder.fixed_demand), on_tree(feeder)
    rated = np.flatnonzero(np.isin(feeder.limits.table[nodes:], RATED_TABLES))
    of_branch, of_node = np.zeros(len(in_tree)), np.zeros(nodes)
    of_branch[rated] = share[monitored.place_of(feeder.limits, nodes + rated, np.ones(len(rated), bool))]
    np.maximum.at(of_node, feeder.branch_ends.max(axis=0)[in_tree], of_branch[in_tree])
    return np.append(of_node[feeder.bus_node], of_branch[~in_tree])


def _mark_cuts(ax: Axes, result: Result, position: int, points: Floats, size: float) -> None:
    elements, cut = result._grid.elements, result._setpoints.ratio[position] > 0
    is_load = elements.table == "load"
    for chosen, colour, label in (
        (cut & is_load, PURPLE, "load shed"),
        (cut & (elements.table == "sgen"), GREEN, "generation curtailed"),
        (is_load & elements.in_service & ~result._grid.supplied, "black", "load not connected"),
    ):
        x, y = points[elements.bus[chosen]].T
        if np.isfinite(x).any():
            ax.scatter(x, y, s=4 * size + 15, facecolors="none", edgecolors=colour, label=label, zorder=4)


def _mark_devices(ax: Axes, net: pandapowerNet, devices: Devices, position: int, points: Floats) -> None:
    """Mark the devices that are away from the net's own position."""
    now, switched = devices.position[position], np.isin(devices.table, SWITCHED_TABLES)
    for chosen, label, marker, colour, line_style in (
        (switched & (now < devices.in_net), "opened", "X", "black", ":"),
        (switched & (now > devices.in_net), "closed", "P", BLUE, "-"),
        (~switched & (now != devices.in_net), "tap or shunt moved", "^", BLUE, None),
    ):
        if not chosen.any():
            continue
        ends = points[[ends_of(net, devices.table[k], devices.index[k]) for k in np.flatnonzero(chosen)]]
        x, y = ends.mean(axis=1).T
        ax.scatter(x, y, s=70, marker=marker, color=colour, edgecolors="white", linewidths=0.6, label=label, zorder=5)
        if line_style:
            ax.add_collection(LineCollection(list(ends), colors=colour, linestyles=line_style, linewidths=1, zorder=1))
            continue
        for k, *point in zip(np.flatnonzero(chosen), x, y, strict=True):
            text = f"{devices.in_net[k]:g} → {now[k]:g}"
            ax.annotate(
                text,
                tuple(point),
                (0, -15),
                textcoords="offset points",
                ha="center",
                color=colour,
                fontsize=8,
                zorder=6,
            )
