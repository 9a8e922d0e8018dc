"""Branch exchange: close an open branch, and open another on the loop that this makes."""

from collections.abc import Iterator
from dataclasses import dataclass

from pp_drcc.switching.topology import Area, Layout, Topology


@dataclass(frozen=True)
class Loop:
    """The layouts that one branch leads to. Some may turn out not to be radial."""

    alone: Layout  # with that branch operated and no other: radial if it runs in parallel
    sides: tuple[list[Layout], list[Layout]]  # with the open point moved ever further, one way and the other

    def layouts(self) -> list[Layout]:
        """Return them all."""
        return [self.alone, *self.sides[0], *self.sides[1]]


def loop_branches(topology: Topology, layout: Layout, areas: list[Area]) -> Iterator[int]:
    """Yield the branches that each make a loop with the ways from their ends to the slacks."""
    supplying = {branch for area in areas for branch, _ in area.supply.values()}
    for branch, (one, other) in enumerate(topology.ends):
        if branch not in supplying and one != other and (branch in topology.operations or branch not in layout):
            yield branch


def loop_of(topology: Topology, layout: Layout, areas: list[Area], branch: int) -> Loop:
    """Return the exchanges around the loop that `branch` makes. `areas` must hold its ends."""
    one, other = (_way_to_slack(areas, node) for node in topology.ends[branch])
    shared = set(one) & set(other)
    if branch in layout:
        alone = layout - {branch}
        closed = alone - (_parallel(topology, branch) - topology.own)
    else:
        alone = layout | {branch} if branch in topology.operations else layout
        closed = layout

    def exchanges(way: list[int]) -> list[Layout]:
        edges = [_parallel(topology, step) - layout - {branch} for step in way if step not in shared]
        return [closed | edge for edge in edges if edge and edge <= topology.operations.keys()]

    return Loop(alone, (exchanges(one), exchanges(other)))


def all_layouts(topology: Topology, starts: list[Layout], most: int) -> list[Layout] | None:
    """Return the radial layouts that exchanges lead to from `starts`, or None if there are more than `most`."""
    found, tried = list(starts), set(starts)
    for layout in found:
        areas = topology.areas(layout) or []
        for branch in loop_branches(topology, layout, areas):
            for neighbour in loop_of(topology, layout, areas, branch).layouts():
                if neighbour not in tried and topology.areas(neighbour) is not None:
                    found.append(neighbour)
                tried.add(neighbour)
                if len(found) > most:
                    return None
    return found


def _way_to_slack(areas: list[Area], node: int) -> list[int]:
    supply = next((area.supply for area in areas if node in area.supply), {})
    way = []
    while node in supply:
        branch, node = supply[node]
        way.append(branch)
    return way


def _parallel(topology: Topology, branch: int) -> set[int]:
    """Return the branches between the two ends of `branch`, itself included."""
    one, other = topology.ends[branch]
    return {beside for beside, far in topology.neighbours[one] if far == other}
