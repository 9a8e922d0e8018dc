"""Saying where a grid is meshed, and refusing what LinDistFlow cannot represent."""

from collections import defaultdict
from itertools import pairwise

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from pp_drcc.errors import InputError, listing
from pp_drcc.flow.feeder import Feeder, Grid
from pp_drcc.grid.columns import flags, numbers, require

_SOURCE = -1  # joins all slacks, so that a path between two of them is a loop like any other
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus", "element"),
    "ext_grid": ("bus",),
    "gen": ("bus",),
}


def require_radial(net: pandapowerNet, grid: Grid, what: str) -> None:
    """Raise an `InputError` for a loop, connected slacks or a held voltage. `what` names the thing that refuses."""
    if any(feeder.meshed for feeder in grid.feeders):
        loop = _Loop(net, grid)
        remedy = "Set in_service to False on one of these branches"
        if switches := loop.switches():
            remedy = f"Open one of switch {listing(switches, 60)}, or take one of the branches out of service"
        if loop.has_parallel_branches:
            remedy += ", with all that are parallel to it"
        raise InputError(f"The grid is not radial, which {what} needs. {loop.describe()} {remedy}.")
    held = [feeder for feeder in grid.feeders if feeder.linear is None]
    if not held:
        return
    supplied = np.concatenate([net.bus.index[feeder.buses] for feeder in held])
    holding = np.concatenate(
        [net.bus.index[feeder.buses[np.isin(feeder.bus_node, feeder.ac.sources.held)]] for feeder in held]
    )
    require(
        net,
        "gen",
        flags(net, "gen", "in_service") & np.isin(numbers(net, "gen", "bus"), holding.astype(float)),
        f"{what} does not support voltage-controlled gens. Make them sgens, which give reactive support if they "
        "have controllable True, min_q_mvar and max_q_mvar: "
        "pandapower.toolbox.replace_gen_by_sgen(net, net.gen.index[net.gen.slack != True]).",
    )
    require(
        net,
        "xward",
        flags(net, "xward", "in_service") & np.isin(numbers(net, "xward", "bus"), supplied.astype(float)),
        f"it holds a voltage, which {what} does not support. Make it a ward: "
        "pandapower.toolbox.replace_xward_by_ward(net, net.xward.index).",
    )


def describe_loops(net: pandapowerNet, grid: Grid) -> str:
    """Return a sentence on where the grid is meshed. It is empty if the grid is radial."""
    return _Loop(net, grid).describe() if any(feeder.meshed for feeder in grid.feeders) else ""


def _graph(net: pandapowerNet, feeder: Feeder) -> "nx.Graph[int]":
    """Return the nodes, with the table and index of the parallel branches between each two as `members`."""
    tables, rows = feeder.branch_table.tolist(), feeder.branch_row.tolist()
    graph: nx.Graph[int] = nx.Graph()
    for slack, node in zip(feeder.slacks, feeder.ac.sources.slacks.tolist(), strict=True):
        graph.add_edge(_SOURCE, node, members=[slack])
    for (one, other), table, row in zip(feeder.branch_ends.T.tolist(), tables, rows, strict=True):
        if one != other and row >= 0:
            graph.add_edge(one, other)
            graph.edges[one, other].setdefault("members", []).append((table, int(net[table].index[row])))
    return graph


class _Loop:
    """One loop of a meshed grid."""

    def __init__(self, net: pandapowerNet, grid: Grid) -> None:
        feeders = [feeder for feeder in grid.feeders if feeder.meshed]
        graphs = [_graph(net, feeder) for feeder in feeders]
        self._net, self._graph = net, graphs[0]
        self._count = sum(graph.number_of_edges() - graph.number_of_nodes() + 1 for graph in graphs)
        self._node_of = dict(zip(net.bus.index[feeders[0].buses], feeders[0].bus_node.tolist(), strict=True))
        self._edges = [edge[:2] for edge in nx.find_cycle(self._graph, _SOURCE)]
        self._branches = {edge: self._graph.edges[edge]["members"] for edge in self._edges if _SOURCE not in edge}
        self.has_parallel_branches = any(len(members) > 1 for members in self._branches.values())

    def describe(self) -> str:
        members = sorted({member for members in self._branches.values() for member in members})
        path = f"through {listing((f'{table} {index}' for table, index in members), 200)}"
        if len(self._branches) < len(self._edges):
            path = f"from one slack to another {path}"
        if self._count == 1:
            return f"The grid has 1 loop, which runs {path}."
        return f"The grid has {self._count} loops, of which one runs {path}."

    def switches(self) -> list[int]:
        """Return the switches that open the loop alone."""
        closed = self._net.switch[flags(self._net, "switch", "closed")]
        fuses = numbers(self._net, "switch", "z_ohm", 0.0)[flags(self._net, "switch", "closed")] <= 0
        found = set()
        for edge, members in self._branches.items():
            if len(members) > 1:
                continue
            table, index = members[0]
            if table == "switch":
                found.add(index)
            own = closed[closed["et"].isin([_SWITCH_KINDS.get(table, "")]) & closed["element"].isin([index])]
            found.update(own.index[[self._node_of.get(bus) in edge for bus in own["bus"]]])
        couplers = closed[closed["et"].isin(["b"]) & fuses]
        fused: dict[int, nx.MultiGraph[int]] = defaultdict(nx.MultiGraph)
        for index, bus, other in zip(couplers.index, couplers["bus"], couplers["element"], strict=True):
            if bus in self._node_of and other in self._node_of:
                fused[self._node_of[bus]].add_edge(bus, other, key=index)
        for (before, node), (_, after) in pairwise([*self._edges, self._edges[0]]):
            if node in fused:
                found.update(self._couplers(fused[node], before, node, after))
        return sorted(found)

    def _couplers(self, fused: "nx.MultiGraph[int]", before: int, node: int, after: int) -> list[int]:
        """Return the bus-bus switches that split `node` between the loop's two sides, and part no parallel branches."""
        touched = {
            other: {
                bus
                for table, index in edge["members"]
                for column in _BUS_COLUMNS[table]
                if (bus := self._net[table].at[index, column]) in fused
            }
            for other, edge in self._graph[node].items()
        }
        found = []
        for bus, other, index in fused.edges(keys=True):
            side = nx.node_connected_component(nx.restricted_view(fused, [], [(bus, other, index)]), bus)
            parts_none = all(buses <= side or not buses & side for buses in touched.values())
            if parts_none and (touched[before] <= side) != (touched[after] <= side):
                found.append(index)
        return found
