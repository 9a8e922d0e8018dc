"""From the circuit to its connected parts, each with a rooted tree, and the two sweeps over a tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pp_drcc.arrays import Ints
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
    def _leaving(self) -> "csr_array[np.float64, tuple[int, int]]":
        count = len(self.stop)
        ending = np.flatnonzero(self.stop < count)
        return csr_array((np.ones(len(ending)), (self.stop[ending], ending)), shape=(count, count))

    def downstream_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) over W(j) for each node j."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running[self.stop - 1] - running + values)

    def path_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values` (nodes, ...) along the path from the slack to each node."""
        return np.asarray(np.cumsum(values - self._leaving @ values, axis=0))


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
