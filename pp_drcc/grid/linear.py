"""LinDistFlow on one tree: equations (8) to (10) of the paper, extended to taps and parallel branches."""

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.internals import Circuit
from pp_drcc.grid.tree import Placement


class LinearFlow:
    """V = g V0 - R p - X q, where g is the product of the turns ratios between the slack and a node.

    Shunts and line charging draw what they would at voltage g. Demands are (nodes, cases) in MVA.
    """

    def __init__(self, circuit: Circuit, place: Placement, per_current: Floats) -> None:
        self.tree = place.tree
        count, branches = len(place.nodes), place.branches
        self.child: Ints = place.ends.max(axis=0)  # (branches,) the downstream end
        self.direction: Floats = np.sign(place.ends[1] - place.ends[0]).astype(float)  # +1: from is upstream
        ratio = circuit.ratio[branches]
        admittance = np.abs(self.direction) / circuit.impedance[branches] / np.where(self.direction < 0, ratio**2, 1)
        joint, turns = np.zeros((2, count), complex)
        np.add.at(joint, self.child, admittance)
        np.add.at(turns, self.child, admittance * ratio**-self.direction)
        joint[0] = turns[0] = 1.0
        self.gain: Floats = np.exp(self.tree.path_sum(np.log(np.abs(turns / joint))))  # (nodes,)
        # Impedance of the edge above each node, referred to the slack's side.
        self.impedance: Complexes = np.r_[0, 1 / joint[1:] / self.gain[1:] ** 2]
        self.share: Complexes = np.conj(admittance / joint[self.child])  # (branches,) of its edge's flow
        charging = np.zeros(count, complex)
        np.add.at(charging, place.ends, circuit.charging[:, branches])
        self.charging_demand: Complexes = np.conj(charging) * self.gain**2  # (nodes,)
        self._idle_demand = np.conj(circuit.shunt[place.nodes]) * self.gain**2 + self.charging_demand
        self.slack_vm_pu = float(abs(circuit.slack_voltage[place.nodes[0]]))
        self.percent_per_mva: Floats = (per_current / self.gain[place.ends]).max(axis=0)  # (branches,)

    def solve(self, demand: Complexes) -> tuple[Floats, Complexes, Floats]:
        """Return voltages in pu, each branch's downstream flow in MVA, and the MW drawn from the slack."""
        flow = self.tree.downstream_sum(demand + self._idle_demand[:, None])
        drop = self.tree.path_sum((np.conj(self.impedance)[:, None] * flow).real)
        vm_pu = self.gain[:, None] * (self.slack_vm_pu - drop)
        return vm_pu, self.share[:, None] * flow[self.child], flow[0].real

    def measure(self, demand: Complexes) -> tuple[Floats, Floats]:
        """Return the quantities in percent, (quantities, cases), and the MW drawn from the slack."""
        vm_pu, flow, exchange = self.solve(demand)
        return np.vstack([100 * vm_pu, np.abs(flow) * self.percent_per_mva[:, None]]), exchange

    def common_impedance(self, nodes: Ints) -> Complexes:
        """Return the rows `nodes` of R + jX, in pu per MVA."""
        everywhere = np.arange(len(self.gain))[:, None]
        on_path = (everywhere <= nodes) & (nodes < self.tree.stop[:, None])
        return np.asarray(self.gain[nodes, None] * self.tree.path_sum(self.impedance[:, None] * on_path).T)
