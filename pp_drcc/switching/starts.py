"""Radial layouts to start the search from."""

from networkx.utils import UnionFind

from pp_drcc.switching.fixed_loops import remoteness
from pp_drcc.switching.topology import Layout, Topology


def starting_layouts(topology: Topology) -> list[Layout]:
    """Return the radial layout nearest to the net's own, and the one that feeds each bus by its shortest way."""
    remote = remoteness(topology.network)

    def reluctance(branch: int) -> tuple[bool, float, float]:
        is_open, price = branch in topology.own, topology.price[branch]
        return is_open, price if is_open else -price, remote[branch]

    nearest = _span(topology, sorted(topology.operations, key=reluctance))
    shortest = _span(topology, sorted(topology.operations, key=remote.__getitem__))
    candidates = [topology.own, _reclose(topology, nearest), _reclose(topology, shortest)]
    return list(dict.fromkeys(layout for layout in candidates if topology.areas(layout) is not None))


def _span(topology: Topology, preferred: list[int]) -> Layout:
    """Close the switchable branches in the order given, except those that would close a loop."""
    joined: UnionFind[int] = UnionFind()
    joined.union(*topology.network.slacks)
    for branch, ends in enumerate(topology.ends):
        if branch not in topology.operations and branch not in topology.own:
            joined.union(*ends)
    opened = set(topology.own.difference(topology.operations))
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
