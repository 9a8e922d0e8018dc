"""One area as a tree of impedances, with every transformer's ratio referred to the slack's side."""

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.tree import Tree
from pp_drcc.switching.network import Network
from pp_drcc.switching.topology import Area

# Where a bus has no tighter limits, currents are still taken at a voltage in this range.
_PLAUSIBLE_PU = (0.7, 1.3)


class Radial(Tree):
    """Arrays have shape (positions,). A branch's data is at the position that it feeds."""

    def __init__(self, network: Network, area: Area, shunt: Complexes) -> None:
        """`shunt` (nodes,) is each node's admittance to ground, with the charging of its branches."""
        super().__init__(np.array([0, *area.parent[1:]]))
        self.size = len(area.parent)
        nodes = np.array(list(area.position))
        positions = np.array(list(area.position.values()))
        self.position_of = np.full(len(shunt), -1)  # (nodes,) -1 outside the area
        self.position_of[nodes] = positions

        branches, fed_node, fed = np.array(area.feeds, dtype=int).reshape(-1, 3).T
        forward = network.ends[1, branches] == fed_node
        log_ratio = np.zeros(self.size)
        log_ratio[fed] = np.where(forward, -1.0, 1.0) * np.log(network.ratio[branches])
        turns = np.exp(self.path_sum(log_ratio))  # the true voltage over the referred one
        branch_turns = turns[self.position_of[network.ends[1, branches]]]
        branch_impedance = network.impedance[branches] / branch_turns**2

        self.impedance = self.gather(fed, 1 / branch_impedance)
        self.impedance[1:] = 1 / self.impedance[1:]
        self.path_impedance = self.path_sum(self.impedance)
        # Branches in parallel share a current by their admittance, and the first to fill up sets the limit.
        share = np.abs(self.impedance[fed] / branch_impedance)
        self.max_current = np.full(self.size, np.inf)
        np.minimum.at(self.max_current, fed, network.max_current[branches] * branch_turns / share)

        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(lower, positions, network.band[0, nodes])
        np.minimum.at(upper, positions, network.band[1, nodes])
        self.min_voltage, self.max_voltage = lower / turns, upper / turns
        self._floor = np.maximum(lower, _PLAUSIBLE_PU[0]) / turns
        self._ceiling = np.minimum(upper, _PLAUSIBLE_PU[1]) / turns
        self.shunt = self.gather(positions, shunt[nodes]) * turns**2
        self.fixed_demand = self.gather(positions, network.fixed_demand[nodes])

    def gather(self, positions: Ints, values: Complexes | Floats) -> Complexes:
        """Sum `values` by their positions."""
        total = np.zeros(self.size, complex)
        np.add.at(total, positions, values.astype(complex, copy=False))
        return total

    def within_band(self, voltage: Complexes) -> Complexes:
        """Move voltages into their bands, where the cuts will bring them. An overloaded layout then cannot diverge."""
        magnitude = np.abs(voltage)
        return np.asarray(voltage * (np.minimum(np.maximum(magnitude, self._floor), self._ceiling) / magnitude))

    def sweep(self, demand: Complexes, voltage: Complexes, slack_vm_pu: float) -> tuple[Complexes, Complexes]:
        """Return the currents that `demand` draws at `voltage`, and the voltages that those currents give."""
        current = self.downstream_sum(((demand + self.fixed_demand) / voltage).conj() + self.shunt * voltage)
        return current, slack_vm_pu - self.path_sum(self.impedance * current)

    def losses(self, current: Complexes, voltage: Complexes) -> float:
        """Return the MW lost in the branches and the shunts."""
        return float(self.impedance.real @ np.abs(current) ** 2 + self.shunt.real @ np.abs(voltage) ** 2)
