"""The cuts of one block: `slope @ x - bound` is an underestimate of one of its functions."""

import numpy as np

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Point

_NOISE = 1e-6  # percent
_WIDE = 400  # decisions beyond which cuts are thinned for the LP
_FAINT = 0.02  # of a cut's steepest nodal slope


class CutPool:
    """Arrays with one entry per cut, oldest first."""

    def __init__(self, block: Block) -> None:
        self.block = block
        decisions, nodes = len(block.decisions.kind), len(block.feeder.fixed_demand)
        self.function: Ints = np.zeros(0, int)
        self.slope: Floats = np.zeros((0, decisions))
        self.bound: Floats = np.zeros(0)
        self.by_demand: Complexes = np.zeros((0, nodes), np.complex64)
        self.lean: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)
        self.idle: Ints = np.zeros(0, int)  # solves since the cut last had a multiplier
        self.faint: Bools = np.zeros((0, decisions), bool)  # entries that the LP holds at their last value
        # Per function, how far the cuts missed its value at the last points.
        self.miss: Floats = np.zeros(len(block.quantity) + 1)
        self.cost_slope: Floats = np.zeros(decisions)  # of the newest cut on the cost
        self.thinned = decisions > _WIDE

    def compare(self, point: Point) -> Floats:
        """Shift the cuts that `point` refutes, and return how far each function is from its highest cut.

        A cut on a convex function is never refuted. AC values are slightly concave in places (a rising
        voltage, the current of an export), and a tangent from afar then lies too high. It is mirrored
        below the value, where it cannot hold the solution in place with its outdated slope.
        """
        estimate = self.slope @ point.x - self.bound
        self.bound += 2 * np.maximum(estimate - point.values[self.function], 0)
        highest = np.full(len(point.values), -np.inf)
        np.maximum.at(highest, self.function, estimate)
        miss = np.where(np.isfinite(highest), np.abs(point.values - highest), 0)
        self.miss = np.maximum(miss, 0.25 * self.miss)
        return miss

    def extend(self, point: Point, miss: Floats, cost_tolerance: float) -> None:
        """Add tangents at `point` for the worst excesses, and for what binds and is not met by its cuts."""
        wanted = np.zeros(len(miss), bool)
        wanted[self.function[self.dual > 0]] = True
        wanted &= miss > _NOISE
        wanted[self.block.peaks(point.values[:COST], _NOISE)] = True
        wanted[self.function] &= miss[self.function] > _NOISE  # else a cut touches it here already
        wanted[COST] = miss[COST] > cost_tolerance or not len(self.function)
        if wanted.any():
            functions = np.flatnonzero(wanted)
            self._add(point, np.where(functions == len(miss) - 1, COST, functions))

    def _add(self, point: Point, functions: Ints) -> None:
        tangents = self.block.linearise(point, functions)
        if functions[-1] == COST:
            self.cost_slope = tangents.by_decision[-1]
        steepness = np.abs(tangents.by_demand)
        faint = self.thinned & (steepness < _FAINT * steepness.max(axis=1, keepdims=True))
        faint[functions == COST] = False
        added = {
            "function": functions,
            "slope": tangents.by_decision,
            "bound": tangents.by_decision @ point.x - point.values[functions],
            "by_demand": tangents.by_demand.astype(np.complex64),
            "lean": tangents.lean,
            "dual": np.zeros(len(functions)),
            "idle": np.zeros(len(functions), int),
            "faint": faint[:, self.block.feeder.member_node[self.block.decisions.member]],
        }
        for name, values in added.items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))

    def keep(self, kept: Bools) -> None:
        """Drop the other cuts."""
        for name in ("function", "slope", "bound", "by_demand", "lean", "dual", "idle", "faint"):
            setattr(self, name, getattr(self, name)[kept])

    def shadow(self, values: Floats | float = 1.0) -> Floats:
        """Return each function's sum of `values` times multipliers."""
        total = np.zeros(len(self.miss))
        np.add.at(total, self.function, self.dual * values)
        return total
