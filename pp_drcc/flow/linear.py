"""LinDistFlow on one tree: equations (8) to (10) of the paper, extended to taps and parallel branches."""

import copy
from typing import Any

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.kernels.lanes import scratch
from pp_drcc.flow.kernels.linear import measure_linear
from pp_drcc.flow.members import Members
from pp_drcc.grid.branches import CHARGING, IMPEDANCE, RATIO, Branches
from pp_drcc.grid.tree import Tree


class LinearFlow:
    """V = g V0 - R p - X q, where g is the product of the turns ratios between the slack and a node.

    Shunts and line charging draw what they would at voltage g. Demands are (nodes, cases) in MVA. No curve acts.
    """

    def __init__(
        self,
        tree: Tree,
        branches: Branches,
        per_current: Floats,
        slack_vm_pu: float,
        members: Members,
    ) -> None:
        self.tree, self.slack_vm_pu = tree, slack_vm_pu
        self._branches, self._per_current, self._members = branches, per_current, members
        ends = branches.ends[:, : branches.real]
        self.child: Ints = ends.max(axis=0)  # (branches,) the downstream end
        self.direction: Floats = np.sign(ends[1] - ends[0]).astype(float)  # +1: from is upstream
        self._derive(branches.parameters)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))  # workers get read-only arrays, for which the kernel is not compiled

    def _derive(self, parameters: Complexes) -> None:
        real, count = self._branches.real, len(self._members.fixed)
        ends, ratio = self._branches.ends[:, :real], parameters[:real, RATIO].real
        admittance = np.abs(self.direction) / parameters[:real, IMPEDANCE] / np.where(self.direction < 0, ratio**2, 1)
        joint, turns, charging, shunt = np.zeros((4, count), complex)
        np.add.at(joint, self.child, admittance)
        np.add.at(turns, self.child, admittance * ratio**-self.direction)
        joint[0] = turns[0] = 1.0
        self.gain: Floats = np.exp(self.tree.path_sum(np.log(np.abs(turns / joint))))  # (nodes,)
        # Impedance of the edge above each node, referred to the slack's side.
        self.impedance: Complexes = 1 / joint / self.gain**2
        self.impedance[0] = 0
        self.share: Complexes = np.conj(admittance / joint[self.child])  # (branches,) of its edge's flow
        np.add.at(charging, ends, parameters[:real, CHARGING].T)
        np.add.at(shunt, self._branches.ends[0, real:], parameters[real:, 0])
        self.charging_demand: Complexes = np.conj(charging) * self.gain**2  # (nodes,)
        self._idle_demand = np.conj(shunt) * self.gain**2 + self.charging_demand
        self.percent_per_mva: Floats = (self._per_current / self.gain[ends]).max(axis=0)  # (branches,)

    def at(self, steps: Floats | None, taps: Floats | None = None) -> "LinearFlow":
        """Return the model at the tap changers' `steps`, and at `taps` in the order of `Flow.controlled_taps`."""
        if all(positions is None or not len(positions) for positions in (steps, taps)):
            return self
        moved = object.__new__(LinearFlow)
        vars(moved).update(vars(self))
        moved._derive(self._branches.at(steps, taps))
        return moved

    def solve(self, demand: Complexes) -> tuple[Floats, Complexes, Floats]:
        """Return voltages in pu, each branch's downstream flow in MVA, and the MW drawn from the slack."""
        flow = self.tree.downstream_sum(demand + self._idle_demand[:, None])
        drop = self.tree.path_sum((np.conj(self.impedance)[:, None] * flow).real)
        vm_pu = self.gain[:, None] * (self.slack_vm_pu - drop)
        return vm_pu, self.share[:, None] * flow[self.child], flow[0].real

    def measure(self, draw: Draw, errors: Floats) -> Floats:
        """Return what `Flow.values` holds, by LinDistFlow. `errors` are (members, cases)."""
        nodes = len(self._members.fixed)
        demands = self._members.demands(draw, errors)._replace(fixed=self._members.fixed + self._idle_demand)
        values = np.empty((nodes + len(self.child) + 1, errors.shape[1]))
        percent_per_mva = np.abs(self.share) * self.percent_per_mva
        measure_linear(
            demands, self.tree.parent, self.child, self.impedance, self.gain, percent_per_mva, self.slack_vm_pu,
            values, scratch(nodes),
        )  # fmt: skip
        return values

    def common_impedance(self, nodes: Ints) -> Complexes:
        """Return the rows `nodes` of R + jX, in pu per MVA."""
        everywhere = np.arange(len(self.gain))[:, None]
        on_path = (everywhere <= nodes) & (nodes < self.tree.stop[:, None])
        return np.asarray(self.gain[nodes, None] * self.tree.path_sum(self.impedance[:, None] * on_path).T)
