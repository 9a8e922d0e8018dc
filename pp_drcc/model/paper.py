"""The paper's formulation, equations (8) to (59) as printed."""

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Slopes
from pp_drcc.risk.kde import KdeRisk

# The twelve two-sided rows of (28) are six distinct ones: the outward normals of an inscribed dodecagon.
_NORMALS = np.exp(1j * np.deg2rad(15 + 30 * np.arange(6)))
_APOTHEM = np.cos(np.deg2rad(15))


class PaperBlock(Block):
    """Limits on LinDistFlow's voltages and flows; the nominal cost plus, for KDE, that of the error alone."""

    def _limits(self) -> tuple[Ints, Floats, Floats]:
        quantity, centre, half_width = super()._limits()
        linear, nodes = self.feeder.linear, len(self.feeder.fixed_demand)
        rated = quantity >= nodes
        self._nodes = quantity[~rated]
        self._branches = np.repeat(quantity[rated] - nodes, len(_NORMALS))
        self._facets = np.tile(np.conj(_NORMALS), rated.sum()) * linear.percent_per_mva[self._branches] / _APOTHEM
        copies = np.where(rated, len(_NORMALS), 1)
        return np.repeat(quantity, copies), np.repeat(centre, copies), np.repeat(half_width, copies)

    def _simulate(self, x: Floats) -> tuple[Floats, float, Floats, Slopes]:
        with_forecast = np.c_[self.errors, np.zeros(len(self.errors))]
        demand = self.feeder.demand(*self.decisions.at(x), with_forecast)
        demand -= self.feeder.linear.charging_demand[:, None]  # the paper's branches have none
        vm_pu, flow, exchange = self.feeder.linear.solve(demand)
        values = np.vstack([100 * vm_pu[self._nodes], (self._facets[:, None] * flow[self._branches]).real])
        nominal, error = exchange[-1], exchange[:-1] - exchange[-1]
        price = self.buy if nominal > 0 else self.sell
        extra, weights = 0.0, 0 * error
        if isinstance(self.risk, KdeRisk):
            extra, weights = self.risk.cost(error, self.buy, self.sell)
        return values[:, :-1], price * nominal + extra, weights, lambda *asked: self._slopes(price, *asked)

    def _slopes(self, price: float, functions: Ints, weights: Floats) -> tuple[Complexes, Complexes]:
        linear, voltages = self.feeder.linear, len(self._nodes)
        slope = np.ones((len(linear.gain), len(functions)), complex)
        mine = (functions >= 0) & (functions < voltages)
        slope[:, mine] = -100 * linear.common_impedance(self._nodes[functions[mine]]).T
        mine = functions >= voltages
        facets = functions[mine] - voltages
        branches, nodes = self._branches[facets], np.arange(len(slope))[:, None]
        downstream = (nodes >= linear.child[branches]) & (nodes < linear.tree.stop[linear.child[branches]])
        slope[:, mine] = downstream * np.conj(self._facets[facets] * linear.share[branches])
        # The forecast is one more scenario, which takes the weight that makes the cost's sum to its price.
        forecast = np.where(functions == COST, price - weights.sum(axis=1), 0)
        return slope, np.c_[weights, forecast].astype(complex)
