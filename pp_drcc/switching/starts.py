"""Radial layouts to start the search from."""

from typing import NoReturn

import networkx as nx
import numpy as np
from networkx.utils import UnionFind

from pp_drcc.errors import InputError, listing
from pp_drcc.switching.topology import Layout, Topology

_SOURCE = -1  # joins all slacks, so that a path between two of them is a loop like any other


def starting_layouts(topology: Topology) -> list[Layout]:
    """Return the radial layout nearest to the net's own, and the one that feeds each bus by its shortest way."""
    remoteness = _remoteness(topology)

    def reluctance(branch: int) -> tuple[bool, float, float]:
        is_open, price = branch in topology.own, topology.price[branch]
        return is_open, price if is_open else -price, remoteness[branch]

    nearest = _span(topology, sorted(topology.operating_points, key=reluctance))
    shortest = _span(topology, sorted(topology.operating_points, key=remoteness.__getitem__))
    candidates = [topology.own, _reclose(topology, nearest), _reclose(topology, shortest)]
    radial = [layout for layout in candidates if topology.areas(layout) is not None]
    if not radial:
        _refuse_fixed_loop(topology)
    return list(dict.fromkeys(radial))


def _remoteness(topology: Topology) -> list[float]:
    """Return the impedance of the shortest round trip from the slacks through each branch."""
    length = np.where(topology.network.fuses, 0.0, np.abs(topology.network.impedance))
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(topology.network.slacks)
    for branch, (one, other) in enumerate(topology.ends):
        graph.add_edge(one, other, weight=length[branch])
    distance = nx.multi_source_dijkstra_path_length(graph, set(topology.network.slacks))
    return [distance[one] + distance[other] + length[branch] for branch, (one, other) in enumerate(topology.ends)]


def _fixed_branches(topology: Topology) -> list[int]:
    return [k for k in range(len(topology.ends)) if k not in topology.operating_points and k not in topology.own]


def _span(topology: Topology, preferred: list[int]) -> Layout:
    """Close the switchable branches in the order given, except those that would close a loop."""
    joined: UnionFind[int] = UnionFind()
    joined.union(*topology.network.slacks)
    for branch in _fixed_branches(topology):
        joined.union(*topology.ends[branch])
    opened = set(topology.own.difference(topology.operating_points))
    for branch in preferred:
        one, other = topology.ends[branch]
        if joined[one] == joined[other]:
            opened.add(branch)
        joined.union(one, other)
    return frozenset(opened)


def _reclose(topology: Topology, layout: Layout) -> Layout:
    """Close again what the net has closed and the layout need not open, such as a branch in parallel."""
    for branch in sorted(layout - topology.own):
        if topology.areas(layout - {branch}) is not None:
            layout -= {branch}
    return layout


def _refuse_fixed_loop(topology: Topology) -> NoReturn:
    fixed = [branch for branch in _fixed_branches(topology) if len(set(topology.ends[branch])) == 2]
    graph: nx.Graph[int] = nx.Graph()
    graph.add_edges_from((_SOURCE, slack) for slack in topology.network.slacks)
    graph.add_edges_from((topology.ends[branch][0], topology.ends[branch][1]) for branch in fixed)
    loop = {frozenset(edge[:2]) for edge in nx.find_cycle(graph)}
    members = sorted({topology.network.labels[branch] for branch in fixed if frozenset(topology.ends[branch]) in loop})
    route = "from one slack to another through" if any(_SOURCE in edge for edge in loop) else "in a loop through"
    raise InputError(
        f"No layout is radial: a path runs {route} {listing((f'{table} {index}' for table, index in members), 200)}, "
        "and nothing on it is controllable. Set controllable to True on a line or a switch of that path, or take "
        "one of its branches out of service; do so for all that run in parallel with it. "
        "To solve the meshed grid as it is, make no switch or line controllable."
    )
