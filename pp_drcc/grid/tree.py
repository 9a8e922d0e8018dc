"""From the circuit to its connected parts, each with a rooted tree, and the two sweeps over a tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_drcc.arrays import Ints
from pp_drcc.grid.columns import flags
from pp_drcc.grid.internals import Circuit


class Tree:
    """Nodes in depth-first order with the slack at 0, so that W(j) is `range(j, stop[j])`."""

    def __init__(self, parent: Ints) -> None:
        self.parent = parent  # (nodes,); the slack is its own
        stop = list(range(1, len(parent) + 1))
        for node, above in zip(range(len(parent) - 1, 0, -1), parent[:0:-1].tolist(), strict=True):
            stop[above] = max(stop[above], stop[node])
        self.stop: Ints = np.array(stop)

    @cached_property
    def _walk(self) -> tuple[Ints, Ints]:
        """When a walk round the tree enters each node, and when it leaves it."""
        depth = [0] * len(self.parent)
        for node, above in enumerate(self.parent[1:].tolist(), 1):
            depth[node] = depth[above] + 1
        return 2 * np.arange(len(depth)) - depth, 2 * self.stop - depth - 1

    def downstream_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) over W(j) for each node j."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running[self.stop - 1] - running + values)

    def path_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) along the path from the slack to each node."""
        enter, leave = self._walk
        walk = np.empty((2 * len(values), *values.shape[1:]), values.dtype)
        walk[enter], walk[leave] = values, -values
        return np.asarray(walk.cumsum(axis=0)[enter])


@dataclass(frozen=True)
class Placement:
    """Where one connected part lies in the circuit."""

    tree: Tree  # of the shortest paths from its first slack
    nodes: Ints  # (nodes,) circuit node of each tree node
    branches: Ints  # (branches,) circuit branches
    ends: Ints  # (2, branches) from and to, as tree nodes

    @property
    def has_loop(self) -> bool:
        """Whether a branch lies off the tree. Parallel branches are no loop."""
        upper, lower = np.sort(self.ends, axis=0)
        return bool(((self.tree.parent[lower] != upper) & (lower != upper)).any())

    def neighbours(self) -> Ints:
        """Return (2, pairs) of adjacent voltages and of adjacent loadings, as quantities. The second is upstream."""
        count = len(self.nodes)
        upper, lower = np.sort(self.ends, axis=0)
        joining = np.flatnonzero(lower != upper)
        voltages = np.divmod(np.unique(lower[joining] * count + upper[joining]), count)
        on_tree = joining[self.tree.parent[lower[joining]] == upper[joining]]
        above = np.full(count, -1)
        above[lower[on_tree]] = on_tree
        fed = np.flatnonzero(above[upper] >= 0)
        return np.hstack([voltages, count + np.array([fed, above[upper[fed]]])])


def name_slacks(circuit: Circuit) -> dict[int, tuple[str, int]]:
    """Name the element behind each slack node, ext_grids first and by index: of several, the first."""
    net = circuit.twin
    found: dict[int, tuple[str, int]] = {}
    for table in ("ext_grid", "gen"):
        on = flags(net, table, "in_service")
        if table == "gen":
            on &= flags(net, table, "slack")
        for index, bus in sorted(zip(net[table].index[on], net[table]["bus"].values[on], strict=True)):
            node = int(circuit.node_of_bus[net.bus.index.get_loc(bus)])
            if node >= 0:
                found.setdefault(node, (table, int(index)))
    return found


def find_parts(circuit: Circuit, slacks: list[int]) -> list[Placement]:
    """Split the circuit into connected parts. The first of a part's `slacks` is its root."""
    adjacent: list[list[int]] = [[] for _ in circuit.base_kv]
    for one, other in circuit.ends.T.tolist():
        adjacent[one].append(other)
        adjacent[other].append(one)
    parent: dict[int, int] = {}
    orders = [_span(root, adjacent, parent) for root in slacks if root not in parent]
    orders.sort(key=lambda order: order[0])
    position, part = np.zeros((2, len(adjacent)), np.int64)
    for number, order in enumerate(orders):
        position[order], part[order] = np.arange(len(order)), number
    ends, owner = position[circuit.ends], part[circuit.ends[0]]
    by_place = np.lexsort((ends.max(axis=0), owner))
    groups = np.split(by_place, np.searchsorted(owner[by_place], np.arange(1, len(orders))))
    return [
        Placement(Tree(position[[parent[node] for node in order]]), np.array(order), branches, ends[:, branches])
        for order, branches in zip(orders, groups, strict=True)
    ]


def _span(root: int, adjacent: list[list[int]], parent: dict[int, int]) -> list[int]:
    """Add to `parent` the tree of shortest paths from `root`, and return its nodes depth first."""
    parent[root] = root
    reached, children = [root], {}
    for node in reached:
        children[node] = [other for other in dict.fromkeys(adjacent[node]) if other not in parent]
        parent.update(dict.fromkeys(children[node], node))
        reached += children[node]
    order, waiting = [], [root]
    while waiting:
        order.append(waiting.pop())
        waiting += reversed(children[order[-1]])
    return order
