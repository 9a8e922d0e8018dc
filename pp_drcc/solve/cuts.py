"""The cutting planes of a problem. Each is `gradient @ x - bound`, an underestimate of a limit's risk or of a cost."""

from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.model.block import COST
from pp_drcc.model.problem import Problem
from pp_drcc.solve.oracle import Scope, Trial
from pp_drcc.solve.settings import (
    CURVATURE,
    FLOW_NOISE,
    HARMLESS_MISS,
    KEPT_CUTS,
    LARGE_BLOCK,
    ROUNDING,
    SMALL_SENSITIVITY,
)


class Cuts:
    """Arrays with one entry per cut, oldest first. Back-offs are no part of them, so they serve every scope."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.function: Ints = np.zeros(0, int)
        self.block: Ints = np.zeros(0, int)
        self.bound: Floats = np.zeros(0)
        self.side: Floats = np.zeros(0)  # see `Tangents.side`
        # How far each may lie too high back at its limit. Less than its violation, so its own point stays cut off.
        self.doubt: Floats = np.zeros(0)
        self._last_use: Ints = np.zeros(0, int)  # the count of LPs when each was made, or last had a dual
        self._clock = 0
        self.is_cut: Bools = np.zeros(len(problem.is_cost), bool)  # (functions,)
        self.overclaim: Floats = np.zeros(len(self.is_cut))  # (functions,) the largest downshift so far
        self.cost_gradient: Floats = np.zeros(len(problem.lower))  # (columns,) from each block's newest cut on its cost
        self._of_block: list[Ints] = [np.zeros(0, int) for _ in problem.blocks]
        # Each block's (its cuts, its decisions), with rows to spare, since copying is dear.
        self._gradients = [np.empty((0, len(block.member))) for block in problem.blocks]
        self._by_demand: list[NDArray[Any]] = []  # rows of `Tangents.by_demand`
        self._cases: list[tuple[Floats, float] | None] = []  # a limit's cut is tangent to weights @ offsets + constant

    def __len__(self) -> int:
        return len(self.function)

    def wanted(self, scope: Scope, trial: Trial, miss: Floats, dual: Floats, is_elastic: bool, gap: float) -> Bools:
        """Return the functions that get a cut: the costs, the limits that bind, and the peaks of the violations.

        None gets one that its cuts `miss` at the trial by only noise, or by what is worth very little of the `gap`.
        """
        problem, multipliers, violated = self.problem, self.per_function(dual), trial.violation > FLOW_NOISE
        wanted = (multipliers > 0) | problem.peaks(trial.violation, FLOW_NOISE)
        wanted[problem.is_cost] = scope.cost_weight > 0
        if is_elastic:  # every violation counts in the search for the least
            wanted |= violated & self.is_cut
        wanted &= ~self.is_cut | (miss > np.where(problem.is_cost, ROUNDING * np.abs(trial.values), FLOW_NOISE))
        if problem.size >= LARGE_BLOCK or problem.curved.any():  # elsewhere every cut sharpens the shadow prices
            wanted &= violated | ~self.is_cut | (multipliers * miss * wanted.sum() >= HARMLESS_MISS * gap)
        return np.asarray(wanted)

    def add(self, trial: Trial, wanted: Bools) -> None:
        """Add the tangents at `trial` of the `wanted` functions."""
        problem, functions, count = self.problem, np.flatnonzero(wanted), len(self)
        blocks, bounds, sides = problem.block_of[functions], [self.bound], [self.side]
        for number in dict.fromkeys(blocks.tolist()):
            point, mine = trial.points[number], np.flatnonzero(blocks == number)
            own = np.where(problem.is_cost[functions[mine]], COST, functions[mine] - problem.functions[number].start)
            tangents = problem.blocks[number].linearise(point, own)
            self._store(number, count + mine, tangents.by_decision)
            bounds.append(tangents.by_decision @ point.x - point.values[own])
            sides.append(tangents.side)
            self._by_demand += list(tangents.by_demand.astype(np.complex64, order="C"))
            limits = own[own != COST]
            weights = point.weights[np.searchsorted(point.exact, limits)]
            constants = point.values[limits] - np.einsum("ls,ls->l", weights, point.simulation.offsets[limits])
            self._cases += zip(weights, constants.tolist(), strict=True)
            if own[-1] == COST:
                self._cases.append(None)
                self.cost_gradient[problem.spans[number]] = tangents.by_decision[-1]
        violation = np.maximum(trial.violation[functions], 0)
        self.doubt = np.append(self.doubt, np.minimum(violation / 2, CURVATURE * violation**2))
        self._last_use = np.append(self._last_use, np.full(len(functions), self._clock))
        self.function, self.block = np.append(self.function, functions), np.append(self.block, blocks)
        self.bound, self.side, self.is_cut = np.concatenate(bounds), np.concatenate(sides), self.is_cut | wanted

    def _store(self, number: int, cuts: Ints, gradients: Floats) -> None:
        held, stored = len(self._of_block[number]), self._gradients[number]
        if held + len(cuts) > len(stored):
            self._gradients[number] = np.empty((2 * (held + len(cuts)), stored.shape[1]))
            self._gradients[number][:held] = stored[:held]
        self._gradients[number][held : held + len(cuts)] = gradients
        self._of_block[number] = np.append(self._of_block[number], cuts)

    def note_use(self, dual: Floats) -> None:
        """Note which cuts bind in a solution of the LP."""
        self._clock += 1
        self._last_use[dual > 0] = self._clock

    def lately_used(self, most: Ints) -> Bools:
        """Return the `most` (blocks,) cuts of each block that were used last, and its newest cut on the cost."""
        chosen = np.zeros(len(self), bool)
        for cuts, count in zip(self._of_block, most, strict=True):
            chosen[cuts[np.argsort(self._last_use[cuts], kind="stable")[-count:]]] = True
            chosen[cuts[self.problem.is_cost[self.function[cuts]]][-1:]] = True
        return chosen

    def compress(self) -> bool:
        """Drop the cuts that have long been idle, once they are half of all. Says whether the cuts are renumbered."""
        most = np.array([KEPT_CUTS + len(block.member) for block in self.problem.blocks])
        if len(self) <= 2 * np.minimum(most, [len(cuts) for cuts in self._of_block]).sum():
            return False
        kept = self.lately_used(most)
        self._gradients = [
            own[: len(cuts)][kept[cuts]] for own, cuts in zip(self._gradients, self._of_block, strict=True)
        ]
        renumbered = kept.cumsum() - 1
        self._of_block = [renumbered[cuts[kept[cuts]]] for cuts in self._of_block]
        self.function, self.block, self._last_use = self.function[kept], self.block[kept], self._last_use[kept]
        self.bound, self.side, self.doubt = self.bound[kept], self.side[kept], self.doubt[kept]
        self._by_demand, self._cases = list(compress(self._by_demand, kept)), list(compress(self._cases, kept))
        self.is_cut = np.bincount(self.function, minlength=len(self.is_cut)) > 0
        return True

    def at(self, x: Floats) -> Floats:
        """Return what each cut claims at `x`."""
        claims = -self.bound
        for cuts, gradients, span in zip(self._of_block, self._gradients, self.problem.spans, strict=True):
            claims[cuts] += gradients[: len(cuts)] @ x[span]
        return claims

    def model(self, x: Floats) -> Floats:
        """Return each function's highest cut at `x`, or -inf where it has none."""
        highest = np.full(len(self.is_cut), -np.inf)
        np.maximum.at(highest, self.function, self.at(x))
        return highest

    def downshift(self, trial: Trial, binding: Ints | None = None, tolerance: float = 0.0) -> None:
        """Move down the cuts that claim more at `trial` than is true.

        That never happens to a convex function. AC values are slightly concave in places (a rising voltage, the current
        of an export), and so are caps. The cut is mirrored below the value, where its outdated gradient holds nothing.

        A limit's risk is the worst over both its sides and all weights of the samples, and one such case can hide that
        the cut of another is wrong. So the `binding` cuts are also held against their own case, beyond `tolerance`.
        """
        claims, truth = self.at(trial.x), trial.values[self.function]
        for cut in () if binding is None else binding.tolist():
            if case := self._cases[cut]:
                number = self.block[cut]
                offsets = trial.points[number].simulation.offsets
                own = case[0] @ offsets[self.function[cut] - self.problem.functions[number].start] + case[1]
                if claims[cut] - own > tolerance:
                    truth[cut] = min(truth[cut], own)
        shift = 2 * np.maximum(claims - truth, 0)
        self.bound += shift
        np.maximum.at(self.overclaim, self.function, shift)

    def gradient(self, dual: Floats) -> Floats:
        """Return the sum (columns,) of the cuts' gradients, weighted by `dual` (cuts,)."""
        total = np.zeros(len(self.problem.lower))
        for cuts, gradients, span in zip(self._of_block, self._gradients, self.problem.spans, strict=True):
            binding = np.flatnonzero(dual[cuts])
            total[span] = dual[cuts[binding]] @ gradients[binding]
        return total

    def gradients(self, number: int, first: int) -> tuple[Ints, Floats]:
        """Return one block's cuts from the cut `first` on, and their gradients (those cuts, its decisions)."""
        cuts = self._of_block[number]
        start = np.searchsorted(cuts, first)
        return cuts[start:], self._gradients[number][start : len(cuts)]

    def large_entries(self, number: int, cuts: Ints) -> Bools:
        """Return which entries of those gradients matter: all of a cost's, and of a limit's those on its own branch."""
        block, size = self.problem.blocks[number], np.abs([self._by_demand[cut] for cut in cuts.tolist()])
        large = size >= SMALL_SENSITIVITY * size.max(axis=1, keepdims=True)
        large |= self.problem.is_cost[self.function[cuts], None]
        return np.asarray(large[:, block.feeder.member_port[block.member]] | (block.member < 0))

    def padded(self, dual: Floats) -> Floats:
        """Return the duals of an earlier solve, with zeros for the cuts since."""
        return np.concatenate([dual, np.zeros(len(self) - len(dual))])

    def per_function(self, values: Floats) -> Floats:
        """Sum `values`, of the first cuts, over each function."""
        return np.bincount(self.function[: len(values)], values, len(self.is_cut)).astype(float)

    def demand_prices(self, dual: Floats) -> list[Complexes]:
        """Return, for each block, what one more MW (real part) or Mvar at each node adds to the optimum."""
        totals = [np.zeros(block.feeder.ports, complex) for block in self.problem.blocks]
        for cut in np.flatnonzero(dual).tolist():
            totals[self.block[cut]] += dual[cut] * self._by_demand[cut].astype(complex)
        return totals
