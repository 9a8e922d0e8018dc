"""Layouts as sets of open branches: the devices that they operate, and the area that each slack then supplies."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import TypeAlias

import numpy as np

from pp_drcc.arrays import Bools
from pp_drcc.switching.network import Network
from pp_drcc.switching.switchgear import Switchgear

Layout: TypeAlias = frozenset[int]  # the branches that are open


@dataclass(frozen=True)
class Area:
    """What one slack supplies. Fused nodes share a *position*; positions are in depth-first order from 0."""

    slack: int  # node
    position: dict[int, int]  # of each node
    parent: list[int]  # (positions,) the slack's is -1
    feeds: list[tuple[int, int, int]]  # each branch from a parent: the branch, the node that it feeds, its position
    supply: dict[int, tuple[int, int]]  # for each node but the slack, one branch towards the slack and its far node
    closed: list[int]  # all its closed branches, once from each end

    @cached_property
    def fingerprint(self) -> bytes:
        """A short key that is equal for equal areas."""
        return blake2b(np.array([self.slack, *self.closed]).tobytes(), digest_size=16).digest()


class Topology:
    """The network's graph, and how each branch is opened and closed."""

    def __init__(self, network: Network, switchgear: Switchgear) -> None:
        self.network, self._switchgear = network, switchgear
        self.ends: list[list[int]] = network.ends.T.tolist()
        self.fuses: list[bool] = network.fuses.tolist()
        self.neighbours: list[list[tuple[int, int]]] = [[] for _ in network.has_bus]  # branch, and its far node
        for branch, (one, other) in enumerate(self.ends):
            self.neighbours[one].append((branch, other))
            self.neighbours[other].append((branch, one))
        self.own: Layout = frozenset(
            k for k, devices in enumerate(network.devices) if not switchgear.closed[devices].all()
        )
        # The devices that change each switchable branch from its state in the net, and their price.
        self.operations = {k: self._devices_to_operate(k) for k in range(len(self.ends)) if self._is_switchable(k)}
        self.price = {k: float(switchgear.price[devices].sum()) for k, devices in self.operations.items()}
        self._buses = set(np.flatnonzero(network.has_bus).tolist())

    def _is_switchable(self, branch: int) -> bool:
        one, other = self.ends[branch]
        loose = any(not self.network.has_bus[node] and len(self.neighbours[node]) == 1 for node in (one, other))
        return bool(self.network.devices[branch]) and one != other and not loose

    def _devices_to_operate(self, branch: int) -> list[int]:
        devices = self.network.devices[branch]
        if branch in self.own:
            return [device for device in devices if not self._switchgear.closed[device]]
        return [min(devices, key=lambda device: self._switchgear.price[device])]

    def device_states(self, layout: Layout) -> Bools:
        """Return which devices are closed in a layout, shape (devices,)."""
        closed = self._switchgear.closed.copy()
        for branch in layout ^ self.own:
            if not self._energises_idle_star(branch, layout):
                closed[self.operations[branch]] = branch not in layout
        return closed

    def _energises_idle_star(self, branch: int, layout: Layout) -> bool:
        """Say whether it is the only closed winding of a three-winding transformer that the net has switched off."""
        for node in self.ends[branch]:
            if not self.network.has_bus[node]:
                windings = {winding for winding, _ in self.neighbours[node] if winding in self.operations}
                has_fixed = any(
                    winding not in windings and self.network.has_bus[far] for winding, far in self.neighbours[node]
                )
                return not has_fixed and windings <= self.own and windings - layout == {branch}
        return False

    def live_end(self, branch: int) -> int | None:
        """Return the node from which a branch still charges when it is open, if there is one."""
        devices = self.network.devices[branch]
        opened = self._devices_to_operate(branch) if devices else []
        cut_at = set(self.network.device_node[opened].tolist())
        if -1 in cut_at:
            return None
        return next((node for node in self.ends[branch] if node not in cut_at), None)

    def areas(self, layout: Layout, before: list[Area] | None = None) -> list[Area] | None:
        """Return each slack's area, or None unless the layout is radial and supplies every bus that can be.

        With `before`, only those areas are walked again, and must supply the same buses between them.
        """
        slacks = list(self.network.slacks) if before is None else [area.slack for area in before]
        nodes = self._buses if before is None else {node for area in before for node in area.position}
        areas = []
        for slack in slacks:
            area = self._area(slack, layout)
            if area is None:
                return None
            areas.append(area)
        unsupplied = nodes.difference(*(area.position for area in areas))
        return areas if unsupplied.isdisjoint(self._buses) else None

    def _area(self, slack: int, layout: Layout) -> Area | None:
        """Walk out from a slack. Return None on meeting a loop or another slack."""
        area = Area(slack, position={}, parent=[], feeds=[], supply={}, closed=[])
        position, parent, supply = area.position, area.parent, area.supply
        waiting = [(slack, -1, slack)]  # a node, the branch to it, and the node that the branch comes from
        while waiting:
            node, branch, origin = waiting.pop()
            if node in position:
                if parent[position[node]] == position[origin]:
                    area.feeds.append((branch, node, position[node]))
                elif position[node] != position[origin]:
                    return None
                continue
            here = len(parent)
            parent.append(position.get(origin, -1))
            position[node] = here
            if here:
                supply[node] = branch, origin
                area.feeds.append((branch, node, here))
            fused = [node]
            for member in fused:
                for onward, far in self.neighbours[member]:
                    if onward in layout:
                        continue
                    area.closed.append(onward)
                    if far in position:
                        continue
                    if self.fuses[onward]:
                        position[far], supply[far] = here, (onward, member)
                        fused.append(far)
                    else:
                        waiting.append((far, onward, member))
        if any(other in position for other in self.network.slacks if other != slack):
            return None
        return area
