"""The estimated cost of a layout over the horizon."""

import numpy as np

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.switching.conditions import Conditions, representative_periods
from pp_drcc.switching.estimate import Period, hourly_cost
from pp_drcc.switching.radial import Radial
from pp_drcc.switching.topology import Area, Layout, Topology

_PENALTY = 100.0  # times the highest price, so that a layout that has no schedule ranks behind those that have one
_TIE_BREAK = 1e-8  # MWh at the highest price, for each operation: above rounding, and below any real saving
_OVERHEAD = 200  # an estimate's fixed work, in nodes


class Screen:
    """Estimates layouts on a few periods. Areas do not affect each other, so each is estimated once."""

    def __init__(self, topology: Topology, conditions: Conditions, periods: int, passes: int) -> None:
        self._topology, self._conditions, self._passes = topology, conditions, passes
        self._hours = representative_periods(conditions, periods)
        self._known: dict[bytes, float] = {}
        self.work = 0  # in nodes times periods: a measure of time that is the same on every machine

        highest_price = max(1.0, np.abs(conditions.cut_price).max(initial=0.0), np.abs(conditions.energy_price).max())
        self._penalty = _PENALTY * highest_price
        self.tie = _TIE_BREAK * highest_price * conditions.hours * len(conditions.demand)
        power = conditions.demand.real
        tan_phi = np.divide(conditions.demand.imag, power, out=np.zeros(power.shape), where=power != 0)
        self._spread = conditions.spread * (1 + 1j * tan_phi)

        network = topology.network
        self._closed_shunt = network.shunt.astype(complex)
        np.add.at(self._closed_shunt, network.ends, network.charging)
        # Opening a branch takes its charging from both ends, and leaves all of it at an end that stays live.
        self._shunt_on_opening = -network.charging
        for branch in topology.own.union(topology.operations):
            live = topology.live_end(branch)
            if live is not None:
                self._shunt_on_opening[topology.ends[branch].index(live), branch] += network.charging[:, branch].sum()

    def cost(self, layout: Layout, areas: list[Area]) -> float:
        """Return the cost of a layout's areas and operations."""
        topology = self._topology
        operated = sorted(layout ^ topology.own)
        operations = sum(topology.price[branch] + self.tie * len(topology.operations[branch]) for branch in operated)
        return operations + sum(self._area_cost(layout, area) for area in areas)

    def _area_cost(self, layout: Layout, area: Area) -> float:
        key = area.fingerprint
        if key not in self._known:
            tree = Radial(self._topology.network, area, self._shunt(layout))
            self._known[key] = sum(
                hours * hourly_cost(tree, self._period(tree, area, period), self._passes)
                for period, hours in self._hours.items()
            )
            self.work += len(self._hours) * (tree.size + _OVERHEAD)
        return self._known[key]

    def _shunt(self, layout: Layout) -> Complexes:
        opened = sorted(layout)
        shunt = self._closed_shunt.copy()
        np.add.at(shunt, self._topology.network.ends[:, opened], self._shunt_on_opening[:, opened])
        return shunt

    def _period(self, tree: Radial, area: Area, period: int) -> Period:
        network, conditions = self._topology.network, self._conditions
        position = tree.position_of[network.element_node]
        elements = network.elements[position >= 0]
        demand = conditions.demand[period, elements]

        def of_slack(values: dict[tuple[str, int], Floats], default: float) -> float:
            slack = network.slacks[area.slack]
            return float(values[slack][period] if slack in values else default)

        return Period(
            position=position[position >= 0],
            demand=demand,
            spread=self._spread[period, elements],
            common=conditions.common,
            full_cut_cost=conditions.cut_price[period, elements] * np.abs(demand.real),
            max_ratio=conditions.max_ratio[elements],
            energy_price=float(conditions.energy_price[period]),
            penalty=self._penalty,
            max_import=of_slack(conditions.max_import, np.inf),
            max_export=of_slack(conditions.max_export, np.inf),
            slack_vm_pu=of_slack(conditions.slack_vm_pu, network.slack_voltage[area.slack]),
        )
