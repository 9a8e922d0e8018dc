"""One feeder in one period, as the cutting-plane loop sees it: a cost and limits, with their slopes."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.grid import Feeder
from pp_drcc.model.decisions import Decisions
from pp_drcc.risk.measure import RiskMeasure

COST = -1  # the cost's place among a block's functions, after the limits

# (functions, weights (functions, samples)) -> slope (nodes, functions), turned weights; see `AcFlow.slopes`.
# One more column of turned weights, if there is one, belongs to the forecast itself.
Slopes = Callable[[Ints, Floats], tuple[Complexes, Complexes]]


@dataclass(frozen=True)
class Point:
    """A block evaluated at `x`."""

    x: Floats
    values: Floats  # (limits + 1,) each limit's excess in percent, then the cost; see `Block.evaluate`
    exact: Ints  # sorted functions whose value is exact, with COST first
    weights: Floats  # (exact, samples)
    slopes: Slopes


@dataclass(frozen=True)
class Tangents:
    """Slopes of some of a block's functions at one point."""

    by_decision: Floats  # (functions, decisions)
    by_demand: Complexes  # (functions, nodes) per MW in the real part, per Mvar in the imaginary part
    lean: Floats  # (functions,) from -1 to 1, as the risk lies at the lower or at the upper bound


class Block(ABC):
    """A formulation gives the sample values of the limited quantities and their slopes; the rest is shared."""

    quantity: Ints  # (limits,) which of the feeder's quantities each limit bounds
    half_width: Floats  # (limits,)
    _centre: Floats  # (limits,)

    def __init__(
        self, feeder: Feeder, decisions: Decisions, errors: Floats, risk: RiskMeasure, buy: float, sell: float
    ) -> None:
        """`errors` are (members, samples). `buy` and `sell` are per MW over the period."""
        self.feeder, self.decisions, self.errors, self.risk = feeder, decisions, errors, risk
        self.buy, self.sell = buy, sell
        self.quantity, self._centre, self.half_width = self._limits()
        self._neighbours = self._neighbouring_limits()

    def _limits(self) -> tuple[Ints, Floats, Floats]:
        limits = self.feeder.limits
        quantity = np.flatnonzero(np.isfinite(limits.upper))
        lower, upper = limits.lower[quantity], limits.upper[quantity]
        return quantity, (upper + lower) / 2, (upper - lower) / 2

    @abstractmethod
    def _simulate(self, x: Floats) -> tuple[Floats, float, Floats, Slopes] | None:
        """Return values (limits, samples), the cost, its weights and the slopes, or None on divergence."""

    def evaluate(self, x: Floats, watched: Ints) -> Point | None:
        """Evaluate at `x`, or return None if a power flow diverges.

        A limit that a cheap bound shows to hold gets that bound as its value, unless it is `watched`.
        """
        simulated = self._simulate(x)
        if simulated is None:
            return None
        samples, cost, cost_weights, slopes = simulated
        samples -= self._centre[:, None]
        values = np.append(self.risk.reach_ceiling(samples) - self.half_width, cost)
        close = values > 0
        close[watched] = True
        exact = np.flatnonzero(close[:COST])
        reach, weights = self.risk.reach(samples[exact])
        values[exact] = reach - self.half_width[exact]
        return Point(x, values, np.append(COST, exact), np.vstack([cost_weights, weights]), slopes)

    def cost_on(self, errors: Floats, x: Floats) -> float | None:
        """Return the whole cost of `x` on other samples, or None if a power flow diverges."""
        twin = copy.copy(self)
        twin.errors = errors
        simulated = twin._simulate(x)
        return None if simulated is None else float(simulated[1] + self.decisions.price @ x)

    def linearise(self, point: Point, functions: Ints) -> Tangents:
        """Return the slopes of `functions`, which must be among `point.exact`."""
        weights = point.weights[np.searchsorted(point.exact, functions)]
        # Where weights of both signs nearly cancel, one scenario cannot stand for them: each sign gets its own.
        split = np.flatnonzero((np.abs(weights).sum(axis=1) > 2 * np.abs(weights.sum(axis=1))) & (functions != COST))
        parts = np.vstack([weights, np.minimum(weights[split], 0)])
        parts[split] = np.maximum(weights[split], 0)
        slope, turned = point.slopes(np.append(functions, functions[split]), parts)
        decisions, total = self.decisions, turned.sum(axis=1)
        # A cut is the model at one weighted scenario of the errors.
        on_samples = np.ascontiguousarray(turned.T[: self.errors.shape[1]])
        scenario = (self.errors @ on_samples.view(float)).view(complex)[decisions.member]
        moved = np.conj(decisions.d_setpoint)[:, None] * total + np.conj(decisions.d_gain)[:, None] * scenario
        by_decision, by_demand = (slope[self.feeder.member_node[decisions.member]] * moved).real.T, (slope * total).T
        count = len(functions)
        by_decision[split] += by_decision[count:]
        by_demand[split] += by_demand[count:]
        return Tangents(by_decision[:count], by_demand[:count], weights.sum(axis=1))

    def peaks(self, excess: Floats, floor: float) -> Ints:
        """Return the limits above `floor` that no neighbour on the tree exceeds. Cutting these is enough."""
        one, other = self._neighbours
        peak = excess > floor
        peak[np.where(excess[one] < excess[other], one, other)] = False
        return np.flatnonzero(peak)

    def _neighbouring_limits(self) -> Ints:
        """Return pairs (2, pairs) of limits that bound adjacent voltages or adjacent loadings."""
        parent, child = self.feeder.tree.parent, self.feeder.linear.child
        branch_above = np.full(len(parent), -1)
        branch_above[child] = len(parent) + np.arange(len(child))
        above = np.r_[parent, branch_above[parent[child]]][self.quantity]
        limit_of = np.full(len(parent) + len(child) + 1, -1)  # the extra entry answers for quantity -1
        limit_of[self.quantity] = np.arange(len(self.quantity))
        paired = np.flatnonzero((limit_of[above] >= 0) & (above != self.quantity))
        return np.array([paired, limit_of[above[paired]]])
