"""The cuts of one block: `slope @ x - bound` is an underestimate of one of its functions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.model.block import COST, Block, Point

Sparse: TypeAlias = "csr_array[np.float64, tuple[int, int]]"
_FIRST_CAPACITY = 16
_NOISE = 1e-6  # percent: what the power flow's tolerance leaves
_HARMLESS = 1e-2  # percent: slopes taken at one weighted case miss this much, and mending it only costs iterations
_COST_NOISE = 1e-12  # of a cost: rounding
_SPARSIFY_FROM = 400  # decisions; below that a dense row costs the LP next to nothing
_SMALL_SLOPE = 0.02  # of a cut's steepest nodal slope; on a tree, smaller ones belong to other branches
_MISS_MEMORY = 0.25  # per iteration, so that a miss is forgotten within about three
_CURVATURE = 0.03  # per percent; a rising voltage has about a third of this
_PER_CUT = ("function", "bound", "side", "excess", "dual", "best_dual", "_by_demand", "_weights")


class CutPool:
    """Arrays with one entry per cut, oldest first."""

    def __init__(self, block: Block) -> None:
        self.block = block
        decisions = len(block.member)
        self.function: Ints = np.zeros(0, int)
        self._slopes: Floats = np.empty((_FIRST_CAPACITY, decisions))  # with rows to spare, since copying is dear
        # Where cuts are sparsified: their large entries. The LP holds the others at their last value.
        self.large: Sparse | None = csr_array((0, decisions)) if decisions > _SPARSIFY_FROM else None
        self.bound: Floats = np.zeros(0)
        self.side: Floats = np.zeros(0)  # see `Tangents.side`
        self.excess: Floats = np.zeros(0)  # percent by which the limit was passed where the cut was made
        self.dual: Floats = np.zeros(0)  # of the last solve
        self.best_dual: Floats = np.zeros(0)  # of the solve that gave the best lower bound
        self._by_demand: NDArray[Any] = np.zeros(0, object)  # rows of `Tangents.by_demand`, which are not copied
        self._weights: NDArray[Any] = np.zeros(0, object)  # rows of `Point.weights`; None for the cost
        self.miss: Floats = np.zeros(len(block.backoff) + 1)  # per function, how far the cuts lately missed its value
        self.overclaim: Floats = np.zeros(len(self.miss))  # per function, the most that a cut was ever moved down
        self.cost_slope: Floats = np.zeros(decisions)  # of the newest cut on the cost

    @property
    def slope(self) -> Floats:
        """(cuts, decisions)"""
        return self._slopes[: len(self.function)]

    def compare(self, point: Point, infeasible: bool) -> tuple[Floats, float]:
        """Shift the cuts that `point` refutes.

        A cut on a convex function is never refuted. AC values are slightly concave in places (a rising
        voltage, the current of an export), and a tangent from afar then lies too high. It is mirrored
        below the value, where it cannot hold the solution in place with its outdated slope. While the cuts
        say that the problem is `infeasible`, they are held to the strictest standard.

        Returns:
            How far each function is from its highest cut, and what the shifts take off the lower bound.
        """
        estimate = self.slope @ point.x - self.bound
        shift = 2 * np.maximum(estimate - self._ceilings(point, estimate, _NOISE if infeasible else _HARMLESS), 0)
        self.bound += shift
        np.maximum.at(self.overclaim, self.function, shift)
        highest = np.full(len(point.values), -np.inf)
        np.maximum.at(highest, self.function, estimate)
        miss = np.where(np.isfinite(highest), np.abs(point.values - highest), 0)
        self.miss = np.maximum(miss, _MISS_MEMORY * self.miss)
        return miss, float(self.best_dual @ shift)

    def _ceilings(self, point: Point, estimate: Floats, tolerance: float) -> Floats:
        """Return the most that each cut may claim at `point`.

        A limit's value is the worst over both its sides and all weights of the samples. A cut stands for one such
        case, and another case can hide that it is wrong: a false claim of export passes while the import is too
        high. So a cut that binds is held against its own case, which is a weighted sum of the offsets.
        """
        ceilings, offsets = point.values[self.function], point.simulation.offsets
        room = self.block.bands.half_width - self.block.backoff
        for cut in np.flatnonzero((self.dual + self.best_dual > 0) & (self.function != COST)):
            limit = self.function[cut]
            own_case = self._weights[cut] @ offsets[limit] - room[limit]
            if estimate[cut] - own_case > tolerance:
                ceilings[cut] = min(ceilings[cut], own_case)
        return ceilings

    def extend(self, point: Point, miss: Floats, infeasible: bool, harmless: float) -> None:
        """Add tangents at `point` for the worst excesses, and for what binds and is not met by its cuts.

        The cost gets none while its cuts miss less than the money `harmless`, and nor do the limits that hold.
        """
        wanted = np.zeros(len(miss), bool)
        wanted[self.function[self.dual > 0]] = True
        if infeasible:  # every excess counts in the search for the least, not only the peaks
            wanted[self.function] |= point.values[self.function] > _NOISE
        wanted[self.block.bands.peaks(point.values[:COST], _NOISE)] = True
        wanted[self.function] &= miss[self.function] > _NOISE  # else a cut touches it here already
        if harmless and not infeasible:
            is_dear = self.per_function(self.dual) * miss * np.count_nonzero(wanted) > harmless
            wanted &= is_dear | (point.values > _NOISE)
        functions = np.flatnonzero(wanted[:COST])
        if miss[COST] > max(_COST_NOISE * abs(point.values[COST]), harmless) or not len(self.function):
            functions = np.append(functions, COST)
        if len(functions):
            self._add(point, functions)

    def back_off(self, backoff: Floats) -> None:
        """Tighten the block's limits by `backoff` in all. The cuts move along, and stay as true as they were."""
        self.bound -= np.append(backoff - self.block.backoff, 0.0)[self.function]
        self.block.backoff = backoff

    def _add(self, point: Point, functions: Ints) -> None:
        tangents, count = self.block.linearise(point, functions), len(functions)
        if functions[-1] == COST:
            self.cost_slope = tangents.by_decision[-1]
        held = len(self.function)
        if held + count > len(self._slopes):
            slopes, self._slopes = self.slope, np.empty((2 * (held + count), self._slopes.shape[1]))
            self._slopes[:held] = slopes
        self._slopes[held : held + count] = tangents.by_decision
        slopes, by_demand = self._slopes[held : held + count], np.array(tangents.by_demand, np.complex64, order="C")
        if self.large is not None:
            self.large = csr_array(vstack([self.large, self._large_entries(slopes, by_demand, functions)]))
        weights = [*point.weights[np.searchsorted(point.exact, functions[functions != COST])], None]
        added = {
            "function": functions,
            "bound": slopes @ point.x - point.values[functions],
            "side": tangents.side,
            "excess": np.where(functions == COST, 0, np.maximum(point.values[functions], 0)),
            "_by_demand": np.fromiter(by_demand, object, count),
            "_weights": np.fromiter(weights, object, count),
        }
        for name in _PER_CUT:
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, added[name] if name in added else np.zeros(count, old.dtype)]))

    def _large_entries(self, slopes: Floats, by_demand: NDArray[Any], functions: Ints) -> Sparse:
        steepness, member = np.abs(by_demand), self.block.member
        large = (steepness >= _SMALL_SLOPE * steepness.max(axis=1, keepdims=True)) | (functions == COST)[:, None]
        rows, columns = np.nonzero(large[:, self.block.feeder.ac.members.port[member]] | (member < 0))
        return csr_array((np.asarray(slopes[rows, columns], np.float64), (rows, columns)), slopes.shape)

    @property
    def doubt(self) -> Floats:
        """How far each cut may lie too high back at its limit. Less than its excess, so its own point stays cut off."""
        return np.asarray(np.minimum(self.excess / 2, _CURVATURE * self.excess**2))

    def per_function(self, values: Floats) -> Floats:
        """Sum `values` (cuts,) over each function's cuts."""
        return np.bincount(self.function % len(self.miss), values, len(self.miss)).astype(float)

    def demand_prices(self) -> Complexes:
        """Return what one more MW (real part) or Mvar at each node adds to the optimum."""
        total = np.zeros(self.block.feeder.ports, complex)
        for cut in np.flatnonzero(self.best_dual):
            total += self.best_dual[cut] * self._by_demand[cut].astype(complex)
        return total
