"""Where a grid's buses and branches go in a picture."""

import json

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.errors import InputError
from pp_drcc.flow.feeder import Feeder

_END_COLUMNS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "lv_bus")}
_SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def on_tree(feeder: Feeder) -> Bools:
    """Return which branches lie along the spanning tree. The others close loops."""
    upper, lower = np.sort(feeder.branch_ends, axis=0)
    return np.asarray((feeder.tree.parent[lower] == upper) | (lower == upper))


def strokes(feeder: Feeder) -> Ints:
    """Return (2, strokes) positions in `feeder.buses`: one to each bus from upstream, then those that close loops."""
    bus_at = np.full(len(feeder.fixed_demand), -1)
    bus_at[feeder.bus_node] = np.arange(len(feeder.buses))
    for node in np.flatnonzero(bus_at < 0):  # auxiliary nodes have no bus of their own
        bus_at[node] = bus_at[feeder.tree.parent[node]]
    along_tree = [bus_at[feeder.tree.parent[feeder.bus_node]], np.arange(len(feeder.buses))]
    return np.hstack([along_tree, bus_at[feeder.branch_ends[:, ~on_tree(feeder)]]])


def segments(x: Floats, y: Floats, ends: Ints) -> Floats:
    """Return (strokes, 2 ends, 2 coordinates)."""
    return np.stack([x[ends.T], y[ends.T]], axis=2)


def distances(net: pandapowerNet, feeder: Feeder, in_km: bool) -> Floats:
    """Return how far each node is from its nearest slack, in km of line or in branches."""
    nodes = len(feeder.fixed_demand)
    length = np.ones(feeder.branch_ends.shape[1])
    if in_km:
        is_line = feeder.limits.table[nodes:] == "line"
        length[~is_line] = 0
        length[is_line] = net.line.length_km.to_numpy(float)[feeder.limits.row[0, nodes:][is_line]]
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_weighted_edges_from(zip(*feeder.branch_ends.tolist(), length.tolist(), strict=True))
    found = nx.multi_source_dijkstra_path_length(graph, set(feeder.ac.sources.slacks.tolist()))
    return np.array([found[node] for node in range(nodes)], dtype=float)


def geo_points(net: pandapowerNet, needed: Ints) -> Floats | None:
    """Return (buses, 2), NaN where a bus has no point; or None if one of the `needed` buses has none."""
    points = np.full((len(net.bus), 2), np.nan)
    for position, geo in enumerate(net.bus.get("geo", ())):
        try:
            points[position] = json.loads(geo)["coordinates"][:2]
        except (KeyError, TypeError, ValueError):
            continue
    return points if np.isfinite(points[needed]).all() and np.ptp(points[needed], axis=0).any() else None


def tree_points(feeders: tuple[Feeder, ...], buses: int) -> Floats:
    """Put each node at its depth, on the row of the first leaf below it. Buses without supply are at NaN."""
    points, rows = np.full((buses, 2), np.nan), 0
    for feeder in feeders:
        nodes = np.arange(len(feeder.fixed_demand))
        leaf = feeder.tree.stop == nodes + 1
        row = rows + np.cumsum(leaf) - leaf
        points[feeder.buses] = np.c_[feeder.tree.path_sum(np.ones(len(nodes))), -row][feeder.bus_node]
        rows += int(leaf.sum())
    return points


def ends_of(net: pandapowerNet, table: str, index: int) -> Ints:
    """Return the positions of the two buses that an element lies between. A slack or shunt has its one bus twice."""
    if index not in net[table].index:
        raise InputError(f"The result has {table} {index}, and net does not. Pass the net that was solved.")
    row = net[table].loc[index]
    if table != "switch":
        buses = [row[column] for column in _END_COLUMNS.get(table, ("bus", "bus"))]
    elif row["et"] == "b":
        buses = [row["bus"], row["element"]]
    else:
        return ends_of(net, _SWITCHED_TABLE[row["et"]], row["element"])
    return np.array([net.bus.index.get_loc(bus) for bus in buses])
