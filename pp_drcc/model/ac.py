"""The default formulation: every sample's voltages, currents and exchange come from AC power flow."""

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Slopes


class AcBlock(Block):
    """Limits on voltage magnitude and `loading_percent`; the cost of the slack's real exchange."""

    _voltage: Complexes | None = None  # of the last point, to start the next power flow from

    def _simulate(self, x: Floats) -> tuple[Floats, float, Floats, Slopes] | None:
        flow = self.feeder.ac
        demand = np.asfortranarray(self.feeder.demand(*self.decisions.at(x), self.errors))
        warm = self._voltage is not None and self._voltage.shape == demand.shape
        voltage = flow.solve(demand, self._voltage if warm else None)
        if np.isnan(voltage[0]).any():
            return None
        self._voltage = voltage
        values, exchange = flow.measure(demand, voltage)

        def slopes(functions: Ints, weights: Floats) -> tuple[Complexes, Complexes]:
            return flow.slopes(demand, voltage, np.append(self.quantity, COST)[functions], weights)

        return values[self.quantity], *self.risk.cost(exchange, self.buy, self.sell), slopes
