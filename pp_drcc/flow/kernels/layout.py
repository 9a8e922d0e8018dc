"""A feeder as the kernels take it, and the order in which its nodes are eliminated."""

import heapq
from typing import NamedTuple

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints

# Added to a diagonal entry, it pins that node's voltage. As a power of two it causes no rounding.
PINNED = 2.0**100


class Pattern(NamedTuple):
    """Where the entries of the admittance matrix and of its LU factors lie.

    A *link* joins a pivot to a node that is eliminated later. Entry i is node i's diagonal. Link k has entry
    nodes + 2 k in the pivot's row, and the next one in the pivot's column.
    """

    pivots: Ints  # (nodes,) in the order of elimination
    first_link: Ints  # (nodes + 1,) of each pivot
    linked: Ints  # (links,) the later node
    updated: Ints  # for each pivot, and each pair of its links, the entry that its elimination changes
    entries: Ints  # (branches, 4) ff, ft, tf, tt


class Wiring(NamedTuple):
    """What is connected where. A shunt is a branch from a node to itself, and follows the real branches."""

    ends: Ints  # (branches, 2)
    per_current: Floats  # (real branches, 2) loading percent per unit of current
    slot: Ints  # (branches,) place among those whose admittance differs between cases, or -1
    slacks: Ints  # (slacks,) nodes
    shares: Floats  # (nodes, 4) constant current and impedance shares of P, then of Q; no rows if all are zero


class Demands(NamedTuple):
    """A node draws `fixed`, and each member there `setpoint + gain * min(error, headroom)`."""

    fixed: Complexes  # (nodes,)
    node: Ints  # (members,)
    setpoint: Complexes  # (members,)
    gain: Complexes  # (members,)
    headroom: Floats  # (members,)
    errors: Floats  # (members, cases)


def find_pattern(nodes: int, ends: Ints) -> Pattern:
    """Eliminate the node with the fewest neighbours first, which gives a tree no fill. `ends` is (branches, 2)."""
    pairs = ends.tolist()
    adjacent: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in pairs:
        if one != other:
            adjacent[one].add(other)
            adjacent[other].add(one)
    queue = [(len(near), -node) for node, near in enumerate(adjacent)]
    heapq.heapify(queue)
    later: dict[int, list[int]] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        pivot = -node
        if pivot in later or degree != len(adjacent[pivot]):
            continue
        later[pivot] = sorted(adjacent[pivot])
        for other in later[pivot]:
            adjacent[other] |= adjacent[pivot]
            adjacent[other] -= {pivot, other}
            heapq.heappush(queue, (len(adjacent[other]), -other))
    entry = {(node, node): node for node in range(nodes)}
    for pivot, others in later.items():
        for other in others:
            entry[pivot, other] = len(entry)
            entry[other, pivot] = len(entry)
    return Pattern(
        pivots=np.array(list(later), np.int64),
        first_link=np.cumsum([0, *map(len, later.values())], dtype=np.int64),
        linked=np.array([other for others in later.values() for other in others], np.int64),
        updated=np.array([entry[a, b] for others in later.values() for a in others for b in others], np.int64),
        entries=np.array([(a, entry[a, b], entry[b, a], b) for a, b in pairs], np.int64).reshape(-1, 4),
    )
