"""The cuts of one block: `slope @ x - bound` is an underestimate of one of its functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Point

_NOISE = 1e-6  # percent
_WIDE = 400  # decisions beyond which cuts are thinned for the LP
_FAINT = 0.02  # of a cut's steepest nodal slope
_PER_CUT = ("function", "slope", "bound", "faint", "lean", "dual", "proof", "idle", "inherited", "_by_demand")


class CutPool:
    """Arrays with one entry per cut, oldest first."""

    def __init__(self, block: Block) -> None:
        self.block = block
        decisions = len(block.decisions.kind)
        self.thinned = decisions > _WIDE
        self.function: Ints = np.zeros(0, int)
        self.slope: Floats = np.zeros((0, decisions))
        self.bound: Floats = np.zeros(0)
        self.faint: Bools = np.zeros((0, decisions), bool)  # entries that the LP holds at their last value
        self.lean: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)  # multipliers of the last solve
        self.proof: Floats = np.zeros(0)  # those of the solve that gave the best lower bound
        self.idle: Ints = np.zeros(0, int)  # solves since the cut last had a multiplier
        self.inherited: Bools = np.zeros(0, bool)  # made under the previous risk measure
        self._by_demand: NDArray[Any] = np.zeros(0, object)  # rows of `Tangents.by_demand`, which are not copied
        # Per function, how far the cuts missed its value at the last points.
        self.miss: Floats = np.zeros(len(block.quantity) + 1)
        self.cost_slope: Floats = np.zeros(decisions)  # of the newest cut on the cost

    def compare(self, point: Point) -> tuple[Floats, float]:
        """Shift the cuts that `point` refutes.

        A cut on a convex function is never refuted. AC values are slightly concave in places (a rising
        voltage, the current of an export), and a tangent from afar then lies too high. It is mirrored
        below the value, where it cannot hold the solution in place with its outdated slope.

        Returns:
            How far each function is from its highest cut, and what the shifts take off the lower bound.
        """
        estimate = self.slope @ point.x - self.bound
        shift = 2 * np.maximum(estimate - point.values[self.function], 0)
        self.bound += shift
        highest = np.full(len(point.values), -np.inf)
        np.maximum.at(highest, self.function, estimate)
        miss = np.where(np.isfinite(highest), np.abs(point.values - highest), 0)
        self.miss = np.maximum(miss, 0.25 * self.miss)
        return miss, float(self.proof @ shift)

    def extend(self, point: Point, miss: Floats, cost_tolerance: float, infeasible: bool) -> None:
        """Add tangents at `point` for the worst excesses, and for what binds and is not met by its cuts."""
        wanted = np.zeros(len(miss), bool)
        wanted[self.function[self.dual > 0]] = True
        if infeasible:  # every excess counts in the search for the least, not only the peaks
            wanted[self.function] |= point.values[self.function] > _NOISE
        wanted[self.block.peaks(point.values[:COST], _NOISE)] = True
        wanted[self.function] &= miss[self.function] > _NOISE  # else a cut touches it here already
        wanted[COST] = miss[COST] > cost_tolerance or not len(self.function)
        if self.inherited.any():
            wanted[np.setdiff1d(self.function[self.dual > 0], self.function[~self.inherited])] = True
        if wanted.any():
            functions = np.flatnonzero(wanted)
            self._add(point, np.where(functions == len(miss) - 1, COST, functions))

    def inherit(self, change: Floats) -> None:
        """Carry the cuts over to a risk measure that moves the functions by `change`.

        Their slopes are then a little off, so a cut on a limit is carried over only once.
        """
        self.keep((self.function == COST) | (~self.inherited & ((self.proof > 0) | (self.idle < 5))))
        self.bound -= change[self.function]
        self.inherited = self.function != COST

    def _add(self, point: Point, functions: Ints) -> None:
        tangents, count = self.block.linearise(point, functions), len(functions)
        if functions[-1] == COST:
            self.cost_slope = tangents.by_decision[-1]
        faint = np.zeros(tangents.by_decision.shape, bool)
        if self.thinned:
            steepness = np.abs(tangents.by_demand)
            faint = (steepness < _FAINT * steepness.max(axis=1, keepdims=True)) & (functions != COST)[:, None]
            faint = faint[:, self.block.feeder.member_node[self.block.decisions.member]]
        added = {
            "function": functions,
            "slope": tangents.by_decision,
            "bound": tangents.by_decision @ point.x - point.values[functions],
            "faint": faint,
            "lean": tangents.lean,
            "_by_demand": np.fromiter((row.astype(np.complex64) for row in tangents.by_demand), object, count),
        }
        for name in _PER_CUT:
            held = getattr(self, name)
            setattr(self, name, np.concatenate([held, added[name] if name in added else np.zeros(count, held.dtype)]))

    def keep(self, kept: Bools) -> None:
        """Drop the other cuts."""
        for name in _PER_CUT:
            setattr(self, name, getattr(self, name)[kept])

    def per_function(self, values: Floats) -> Floats:
        """Sum `values` (cuts,) over each function's cuts."""
        return np.bincount(self.function % len(self.miss), values, len(self.miss)).astype(float)

    def demand_prices(self) -> Complexes:
        """Return what one more MW (real part) or Mvar at each node adds to the optimum."""
        total = np.zeros(len(self.block.feeder.fixed_demand), complex)
        for cut in np.flatnonzero(self.proof):
            total += self.proof[cut] * self._by_demand[cut].astype(complex)
        return total
