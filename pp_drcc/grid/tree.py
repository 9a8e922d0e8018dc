"""From the circuit to one rooted tree per slack, and the two sweeps over a tree."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from pandapower import pandapowerNet
from scipy.sparse import csr_array

from pp_drcc.arrays import Ints
from pp_drcc.errors import InputError, listing
from pp_drcc.grid.internals import Circuit

_SOURCE = -1  # joins all slacks, so that a path between two of them is a loop like any other
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


class Tree:
    """Nodes in depth-first order with the slack at 0, so that W(j) is `range(j, stop[j])`."""

    def __init__(self, parent: Ints) -> None:
        self.parent = parent  # (nodes,); the slack is its own
        stop = list(range(1, len(parent) + 1))
        for node, above in zip(range(len(parent) - 1, 0, -1), parent[:0:-1].tolist(), strict=True):
            stop[above] = max(stop[above], stop[node])
        self.stop: Ints = np.array(stop)
        ending = np.flatnonzero(self.stop < len(parent))
        self._leaving = csr_array((np.ones(len(ending)), (self.stop[ending], ending)), shape=(len(stop),) * 2)

    def downstream_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) over W(j) for each node j."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running[self.stop - 1] - running + values)

    def path_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) along the path from the slack to each node."""
        return np.asarray(np.cumsum(values - self._leaving @ values, axis=0))


@dataclass(frozen=True)
class Placement:
    """Where one tree lies in the circuit."""

    tree: Tree
    nodes: Ints  # (nodes,) circuit node of each tree node
    branches: Ints  # (branches,) circuit branches
    ends: Ints  # (2, branches) from and to, as tree nodes


def find_trees(net: pandapowerNet, circuit: Circuit) -> list[Placement]:
    """Split the circuit into trees. Parallel branches are one edge; any other loop is an `InputError`."""
    graph: nx.Graph[int] = nx.Graph()
    slacks = np.flatnonzero(circuit.is_slack).tolist()
    graph.add_edges_from((_SOURCE, slack) for slack in slacks)
    graph.add_edges_from((a, b) for a, b in circuit.ends.T.tolist() if a != b)
    if graph.number_of_edges() >= graph.number_of_nodes():
        _refuse_loop(net, circuit, graph)
    parents, order = np.array(list(nx.dfs_edges(graph, _SOURCE))).T
    position = np.zeros(len(circuit.base_kv), int)
    position[order] = np.arange(len(order))
    starts = np.r_[np.flatnonzero(parents == _SOURCE), len(order)]
    ends = position[circuit.ends]
    by_place = np.argsort(ends.max(axis=0), kind="stable")
    cuts = np.asarray(np.searchsorted(ends.max(axis=0)[by_place], starts))
    return [
        Placement(
            tree=Tree(np.r_[0, position[parents[start + 1 : stop]] - start]),
            nodes=order[start:stop],
            branches=by_place[first:last],
            ends=ends[:, by_place[first:last]] - start,
        )
        for (start, stop), (first, last) in zip(pairwise(starts), pairwise(cuts), strict=True)
    ]


def _refuse_loop(net: pandapowerNet, circuit: Circuit, graph: "nx.Graph[int]") -> NoReturn:
    edges = {frozenset(edge[:2]) for edge in nx.find_cycle(graph, _SOURCE)}
    inside = [k for k, pair in enumerate(circuit.ends.T.tolist()) if frozenset(pair) in edges]
    members = sorted({(str(circuit.table[k]), net[circuit.table[k]].index[circuit.row[k]]) for k in inside})
    closed = net.switch[net.switch.closed.astype(bool)]
    switches = {index for table, index in members if table == "switch"}
    for table, index in members:
        switches.update(closed.index[(closed.et == _SWITCH_KINDS.get(table)) & (closed.element == index)])
    switches.update(_couplers(net, members))
    loops = graph.number_of_edges() - graph.number_of_nodes() + 1
    remedy = "Set in_service to False on one of these branches"
    if switches:
        remedy = f"Open one of switch {listing(sorted(switches), 60)}, or take one of the branches out of service"
    raise InputError(
        f"The grid is not radial: it has {loops} loop{'s' * (loops > 1)}. One runs "
        f"{'from one slack to another ' * any(_SOURCE in edge for edge in edges)}through "
        f"{listing((f'{table} {index}' for table, index in members), 200)}. {remedy}."
    )


def _couplers(net: pandapowerNet, members: list[tuple[str, int]]) -> set[int]:
    """Return the closed bus-bus switches that the loop passes inside a group of fused buses."""
    couplers = net.switch[net.switch.closed.astype(bool) & (net.switch.et == "b") & ~(net.switch.z_ohm > 0)]
    fused: nx.Graph[int] = nx.Graph()
    for index, bus, other in zip(couplers.index, couplers.bus, couplers.element, strict=True):
        fused.add_edge(bus, other, switch=index)
    touched = {
        net[table].at[index, column]
        for table, index in members
        for column in ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
        if column in net[table]
    }
    found = set()
    for group in nx.connected_components(fused):
        for one, other in pairwise(sorted(group & touched)):
            found |= {fused.edges[edge]["switch"] for edge in pairwise(nx.shortest_path(fused, one, other))}
    return found
