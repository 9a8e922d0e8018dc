"""The default formulation: every sample's voltages, currents and exchange come from AC power flow."""

from functools import cached_property

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Point, Slopes

_REMOTE_PU = 0.3  # of a complex voltage from its value at no load
_REMOTE_EXCESS = 1.0  # percent


class AcBlock(Block):
    """Limits on voltage magnitude and `loading_percent`; the cost of the slack's real exchange."""

    _voltage: Complexes | None = None  # of the last point, to start the next power flow from

    def evaluate(self, x: Floats, watched: Ints) -> Point | None:
        """Also return None at a remote point, unless shedding all that may be leaves the grid remote too.

        Near collapse the slopes change sign: more export lowers the voltage. A cut from there removes safe points.
        """
        point = super().evaluate(x, watched)
        return None if self._remote(point) and self._can_return else point

    def _remote(self, point: Point | None) -> bool:
        """Say whether the point just evaluated is well beyond a limit, and far from the linear range."""
        if point is None or self._voltage is None or point.values[:COST].max(initial=0) <= _REMOTE_EXCESS:
            return False
        return self.feeder.ac.strain(self._voltage) > _REMOTE_PU

    @cached_property
    def _can_return(self) -> bool:
        self._voltage = None
        point = super().evaluate(self.decisions.lightest, np.zeros(0, int))
        return point is not None and not self._remote(point)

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
