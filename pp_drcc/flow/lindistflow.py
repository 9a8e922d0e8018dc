"""LinDistFlow for users, labelled by the net's own indices."""

from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Complexes
from pp_drcc.errors import InputError
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import Grid, read_grid
from pp_drcc.flow.radial import require_radial
from pp_drcc.grid.limits import RATED_TABLES

MOST_DENSE_BUSES = 15_000  # R and X then take 3.6 GB together


class LinDistFlow:
    """The linear power flow of a radial net: vm_pu = V0 - R p - X q, for demands p in MW and q in Mvar.

    Attributes:
        res_bus: `vm_pu` of each bus, NaN where it is not supplied.
        res_line: `p_mw` and `q_mvar` from `from_bus` to `to_bus`, and `loading_percent`.
        res_trafo: The same, from the high- to the low-voltage side.
        res_trafo3w: The same, into the high-voltage side, with the loading of the fullest winding.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        elements = grid.elements
        vm_pu = np.full(len(grid.monitored.index["bus"]), np.nan)
        flows = {table: np.zeros((len(grid.monitored.index[table]), 3)) for table in RATED_TABLES}
        for feeder in grid.feeders:
            drawn = (elements.sign * elements.scaling * elements.nominal)[feeder.members]
            assert feeder.linear is not None
            draw = Draw(drawn, drawn, np.full(len(drawn), np.inf))
            voltage, flow, _ = feeder.linear.solve(feeder.demand(draw, np.zeros((len(drawn), 1))))
            vm_pu[feeder.buses] = voltage[feeder.bus_node, 0]
            forward = flow[:, 0] * feeder.linear.direction
            loading = np.abs(forward) * feeder.linear.percent_per_mva
            tables, rows = feeder.limits.table[len(voltage) :], feeder.limits.row[0, len(voltage) :]
            for table, values in flows.items():
                mine = tables == table
                # A trafo3w's three branches share a row; its flow is that of the one nearest the slack.
                unique, first = np.unique(rows[mine], return_index=True)
                values[unique, 0], values[unique, 1] = forward[mine][first].real, forward[mine][first].imag
                np.maximum.at(values[:, 2], rows[mine], loading[mine])
        self.res_bus = pd.DataFrame({"vm_pu": vm_pu}, index=grid.monitored.index["bus"])
        self.res_line, self.res_trafo, self.res_trafo3w = (
            pd.DataFrame(flows[table], index=grid.monitored.index[table], columns=["p_mw", "q_mvar", "loading_percent"])
            for table in RATED_TABLES
        )

    @cached_property
    def W(self) -> dict[int, frozenset[int]]:
        """For each supplied bus j, the set of j, the buses fused with it and all buses downstream."""
        sets = {}
        for feeder in self._grid.feeders:
            order = np.argsort(feeder.bus_node)
            nodes, buses = feeder.bus_node[order], self._grid.monitored.index["bus"][feeder.buses[order]].tolist()
            spans = zip(np.searchsorted(nodes, nodes), np.searchsorted(nodes, feeder.tree.stop[nodes]), strict=True)
            sets.update({bus: frozenset(buses[a:b]) for bus, (a, b) in zip(buses, spans, strict=True)})
        return sets

    @cached_property
    def R(self) -> pd.DataFrame:
        """Buses by buses: the voltage drop at the row's bus, in pu, per MW drawn at the column's."""
        return pd.DataFrame(self._impedance.real, index=self.res_bus.index, columns=self.res_bus.index)

    @cached_property
    def X(self) -> pd.DataFrame:
        """As `R`, per Mvar."""
        return pd.DataFrame(self._impedance.imag, index=self.res_bus.index, columns=self.res_bus.index)

    @cached_property
    def _impedance(self) -> Complexes:
        count = len(self.res_bus)
        if count > MOST_DENSE_BUSES:
            raise InputError(
                f"R and X are dense, and the net has {count} buses (the limit is {MOST_DENSE_BUSES}). "
                "Take one feeder with pandapower.toolbox.select_subnet."
            )
        matrix = np.zeros((count, count), complex)
        for feeder in self._grid.feeders:
            assert feeder.linear is not None
            common = feeder.linear.common_impedance(feeder.bus_node)
            matrix[np.ix_(feeder.buses, feeder.buses)] = common[:, feeder.bus_node]
        return matrix

    def __repr__(self) -> str:
        vm_pu = self.res_bus["vm_pu"]
        return f"LinDistFlow of {vm_pu.count()} supplied buses: {vm_pu.min():.4f} to {vm_pu.max():.4f} pu"


def lindistflow(net: pandapowerNet) -> LinDistFlow:
    """Return the downstream sets W, the matrices R and X and the linear power flow of a radial net."""
    grid = read_grid(net)
    require_radial(net, grid, "lindistflow")
    return LinDistFlow(grid)
