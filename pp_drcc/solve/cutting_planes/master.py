"""The master LP: a problem's linear part, and cuts in place of its costs and limits."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from pp_drcc.arrays import Floats, Ints
from pp_drcc.model.block import COST
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.cuts import CutPool
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.solvers.backend import Backend, SolverError, SparseRows
from pp_drcc.solve.solvers.choice import Solvers

T = TypeVar("T")
_PENALTY = 1e5  # per percent of excess, in multiples of the dearest decision: more than any limit is worth
_NO_ENTRY = 1e-11  # the solvers ignore smaller coefficients


class MasterError(Exception):
    """The LP solver finds no optimum, although there always is one."""


@dataclass(frozen=True)
class Scope:
    """What one run minimises, and within which bounds. Arrays have shape (columns,)."""

    price: Floats
    cost_weight: float  # on the blocks' costs: 1, or 0 while a goal is pursued
    lower: Floats
    upper: Floats


class Master:
    """Columns are the problem's, then one *epigraph* column per function that has had a cut.

    A cut reads `slope @ x - epigraph <= bound`. A cost's epigraph is free and is that cost. A limit's is its
    excess, at a price so high that it stays zero unless no schedule exists; so the LP is always feasible.
    """

    def __init__(self, problem: Problem, solvers: Solvers) -> None:
        self.problem, self._solvers, self.solver = problem, solvers, solvers.first
        self.pools = [CutPool(block) for block in problem.blocks]
        sizes = np.concatenate(
            [block.mva * block.snapshot.energy_price * block.snapshot.hours for block in problem.blocks]
        )
        self.curved_worth = float(sizes[problem.curved[: len(sizes)]].sum())  # the energy under curved decisions
        sizes += np.abs(problem.price[: len(sizes)])
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0  # of money in the LP
        self.penalty = _PENALTY * max(float(sizes.max(initial=0)), float(problem.price.max(initial=0)), self.unit)
        self.scope = Scope(problem.price, 1.0, problem.lower, problem.upper)
        self.excess = 0.0  # the sum of the limits' epigraphs in the last solution
        self.bound = -np.inf  # below the objective of any point in the scope that meets the cuts
        self.held_back = 0.0  # what the last solve's trust region cost
        self._epigraphs: dict[tuple[int, int], int] = {}  # (pool, function) -> column, after the problem's
        self._owner: Ints = np.zeros(0, int)  # the pool of each cut, in the LP's order
        self._row_dual: Floats = np.zeros(len(problem.row_bound))
        self._sent = [0] * len(self.pools)  # how many of each pool's cuts the LP holds
        self._backend: Backend | None = None

    def rescope(self, scope: Scope) -> None:
        """Take up another objective or other bounds, of which the lower bound so far says nothing."""
        if scope is not self.scope:
            self.scope, self.bound, self.excess = scope, -np.inf, 0.0

    def forget_cuts(self) -> None:
        """Drop all cuts, and the bound that rests on them."""
        self.pools = [CutPool(block) for block in self.problem.blocks]
        self.bound, self.excess, self.held_back = -np.inf, 0.0, 0.0
        self._restart()

    def back_off(self, backoffs: list[Floats]) -> None:
        """Tighten each block's limits. The duals of the lower bound price the change, so it stays a bound."""
        for pool, backoff in zip(self.pools, backoffs, strict=True):
            self.bound += float(pool.per_function(pool.best_dual)[:COST] @ (backoff - pool.block.backoff))
            pool.back_off(backoff)
        self.excess = 0.0

    def solve(self, x: Floats, box: tuple[Floats, Floats], margins: list[Floats], deadline: Deadline) -> Floats | None:
        """Solve within `box`, with each limit tightened by its margin. Returns None if time runs out."""
        for attempt in range(3):
            solution = self.with_fallback(lambda: self._solve(x, box, margins, deadline.seconds(have_safe=False)))
            if solution is not None or deadline.passed(have_safe=False):
                return solution
            self._restart()  # a fresh start cures a basis that has gone bad
            if attempt and self._solvers.may_give_way():
                self.solver = "highs"
        raise MasterError

    def with_fallback(self, solve: Callable[[], T]) -> T:
        """Call `solve`, and again in HiGHS if Gurobi fails and the user allows it."""
        try:
            return solve()
        except SolverError as error:
            self._solvers.give_way(error)
            self.solver = "highs"
            self._restart()
            return solve()

    def new_backend(self) -> Backend:
        """Return an empty model in the solver that is in use."""
        return self._solvers.backend(self.solver)

    def _restart(self) -> None:
        if self._backend is not None:
            self._backend.close()
        self._backend = None

    def _solve(self, x: Floats, box: tuple[Floats, Floats], margins: list[Floats], seconds: float) -> Floats | None:
        problem, backend, (lower, upper) = self.problem, self._synchronise(), box
        cost, bound = self.scope.price.copy(), np.zeros(len(self._owner))
        by_pool = np.argsort(self._owner, kind="stable")
        places = [by_pool[start:stop] for start, stop in pairwise(accumulate(self._sent, initial=0))]
        for pool, span, margin, rows in zip(self.pools, problem.spans, margins, places, strict=True):
            tightened = pool.bound - margin[pool.function]
            if pool.large is not None:  # the small entries act through the bounds and prices, one solve late
                tightened -= pool.slope @ x[span] - pool.large @ x[span]
                if pool.dual.max(initial=0) < self.penalty / 2:  # else the last duals price an excess
                    binding = np.flatnonzero(pool.dual)
                    cost[span] += pool.dual[binding] @ pool.slope[binding] - pool.dual @ pool.large
            bound[rows] = tightened * self.row_scale(pool.function)
        is_cost = np.array([function == COST for _, function in self._epigraphs])
        solved = backend.solve(
            np.append(cost / self.unit, np.where(is_cost, self.scope.cost_weight, self.penalty / self.unit)),
            np.append(lower, np.where(is_cost, -np.inf, 0.0)),
            np.append(upper, np.full(len(is_cost), np.inf)),
            np.append(problem.row_bound, bound),
            seconds,
        )
        if solved is None:
            return None
        values, duals = solved
        self.excess = float(values[len(x) :][~is_cost].sum())
        self._row_dual, duals = self.unit * duals[: len(problem.row_bound)], self.unit * duals[len(problem.row_bound) :]
        for pool, rows in zip(self.pools, places, strict=True):
            pool.dual = np.maximum(duals[rows], 0) * self.row_scale(pool.function)
        return np.clip(values[: len(x)], lower, upper)

    def row_scale(self, functions: Ints) -> Floats:
        """Return the factor on each cut that keeps the LP's numbers near 1."""
        return np.where(functions == COST, 1 / self.unit, 1.0)

    def _synchronise(self) -> Backend:
        """Bring the LP up to date with the pools, starting it anew if there is none."""
        problem, backend = self.problem, self._backend
        if backend is None:
            backend = self._backend = self.new_backend()
            self._epigraphs, self._owner, self._sent = {}, np.zeros(0, int), [0] * len(self.pools)
            backend.add_columns(len(problem.lower))
            if len(problem.row_bound):
                rows = problem.rows
                backend.add_rows(
                    SparseRows(rows.indptr, rows.indices, rows.data, problem.row_bound, problem.row_is_equal)
                )
        known, batches = len(self._epigraphs), []
        for number, pool in enumerate(self.pools):
            if len(functions := pool.function[self._sent[number] :]):
                batches.append(self._entries(number, functions))
                self._owner = np.append(self._owner, np.full(len(functions), number))
                self._sent[number] = len(pool.function)
        if batches:
            backend.add_columns(len(self._epigraphs) - known)
            counts, columns, values = (np.concatenate(part) for part in zip(*batches, strict=True))
            starts, nothing = np.append(0, np.cumsum(counts)), np.zeros(len(counts))
            backend.add_rows(SparseRows(starts, columns, values, nothing, nothing > 0))
        return backend

    def _entries(self, number: int, functions: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the newest cuts of a pool as counts of entries, their columns and their values."""
        pool, fresh = self.pools[number], slice(-len(functions), None)
        epigraphs = [self._epigraphs.setdefault((number, own), len(self._epigraphs)) for own in functions.tolist()]
        slopes = pool.slope[fresh] if pool.large is None else pool.large[fresh].toarray()
        entries = np.hstack([slopes * self.row_scale(functions)[:, None], np.full((len(functions), 1), -1.0)])
        kept = np.abs(entries) > _NO_ENTRY
        columns = np.nonzero(kept)[1] + self.problem.spans[number].start
        counts = kept.sum(axis=1)
        columns[np.cumsum(counts) - 1] = len(self.problem.lower) + np.array(epigraphs)
        return counts, columns, entries[kept]

    def stop_sparsifying(self) -> None:
        """Give the LP every entry of every cut from now on."""
        for pool in self.pools:
            if pool.large is not None:
                pool.large = None
                self._restart()

    def bound_without_box(self, x: Floats, upper: Floats, deadline: Deadline) -> None:
        """Raise the bound by a solve with no trust region and no margins, whose duals are the best for it."""
        box, duals = (self.scope.lower, upper), [pool.dual for pool in self.pools]
        excess, held_back = self.excess, self.held_back
        if self.solve(x, box, [np.zeros(len(pool.miss)) for pool in self.pools], deadline) is not None:
            self.raise_bound(box, upper)
        self.excess, self.held_back = excess, held_back
        for pool, dual in zip(self.pools, duals, strict=True):
            pool.dual = dual

    def raise_bound(self, box: tuple[Floats, Floats], upper: Floats) -> None:
        """Bound the optimum below `upper` by weak duality at the last duals, and keep the best bound.

        It is computed from the whole cuts, so the trust region, margins and sparsifying cannot falsify it.
        """
        problem = self.problem
        reduced, bound = self.scope.price.copy(), -float(self._row_dual @ problem.row_bound)
        if len(self._row_dual):
            reduced += self._row_dual @ problem.rows
        for pool, span in zip(self.pools, problem.spans, strict=True):
            binding = np.flatnonzero(pool.dual)
            reduced[span] += pool.dual[binding] @ pool.slope[binding]
            bound -= float(pool.dual @ pool.bound)
        least = float(np.minimum(reduced * self.scope.lower, reduced * upper).sum())
        self.held_back = float(np.minimum(reduced * box[0], reduced * box[1]).sum()) - least
        if bound + least >= self.bound:
            self.bound = bound + least
            for pool in self.pools:
                pool.best_dual = pool.dual
