"""The master problem: a problem's linear part, with cutting planes in place of its costs and limits."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from pp_drcc.arrays import Floats, Ints
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cuts import Cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.oracle import Scope
from pp_drcc.solve.settings import FEWEST_MILP_CUTS, MILP_PENALTY, MOST_MILP_CUTS, PENALTY, SPARSE_FROM
from pp_drcc.solve.solvers.backend import NO_ENTRY, Backend, Effort, Milp, SolverError, SparseRows
from pp_drcc.solve.solvers.choice import Solvers

T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    """A solution of the LP. Duals are in money."""

    x: Floats
    row_dual: Floats
    cut_dual: Floats  # of the cuts that there were
    is_elastic: bool = False  # whether it violates the cuts of some limit, because no point in its region meets them


class Master:
    """Columns are the problem's, then one *epigraph* column per function that has had a cut.

    A cut reads `gradient @ x - epigraph <= bound`. A cost's epigraph is free and is that cost. A limit's is its
    violation, at a penalty so high that it stays zero unless nothing else meets the cuts; so the LP is always feasible.

    In a large block the LP is sparse: it gets only a cut's large entries, and the others at their last values.
    """

    def __init__(self, problem: Problem, cuts: Cuts, solvers: Solvers) -> None:
        self._problem, self._cuts, self._solvers, self.solver = problem, cuts, solvers, solvers.first
        sizes = problem.worth + np.abs(problem.price) * problem.is_decision
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0  # of money in the LP
        self.penalty = PENALTY * max(float(sizes.max(initial=0)), float(problem.price.max(initial=0)), self.unit)
        self._sparse = any(len(block.member) > SPARSE_FROM for block in problem.blocks)
        self._scale = np.where(problem.is_cost, 1 / self.unit, 1.0)  # on each function, to keep the numbers near 1
        self._backend: Backend | None = None

    def solve(self, scope: Scope, centre: Floats, last: Step, deadline: Deadline) -> Step | None:
        """Solve the LP. Returns None if time runs out, or if no solver finds the optimum that there always is."""
        for attempt in range(3):
            step = self._with_fallback(lambda: self._solve(scope, centre, last, deadline.seconds(have_safe=False)))
            if step is not None or deadline.passed(have_safe=False):
                return step
            self.restart()  # a fresh start cures a basis that has gone bad
            if attempt and self._solvers.may_give_way():
                self.solver = "highs"
        return None

    def lower_bound(self, scope: Scope, step: Step) -> float:
        """Bound the scope's optimum by weak duality at the duals of `step`.

        It is computed from the full cuts as they now stand, so no trust region, margin or downshift can falsify it.
        """
        cuts, reduced = self._cuts, self.reduced_costs(scope, step)
        constant = cuts.padded(step.cut_dual) @ (cuts.bound - scope.backoff[cuts.function])
        if step.row_dual.any():
            constant += step.row_dual @ self._problem.row_bound
        return float(np.minimum(reduced * scope.lower, reduced * scope.upper).sum() - constant)

    def reduced_costs(self, scope: Scope, step: Step) -> Floats:
        """Return each column's price less what it is worth to the cuts and the rows, at the duals of `step`."""
        reduced = scope.price + self._cuts.gradient(self._cuts.padded(step.cut_dual))
        return reduced + self._problem.columns @ step.row_dual if step.row_dual.any() else reduced

    def without_limits(self, scope: Scope, x: Floats) -> Step:
        """Return the duals that hold if no limit binds: 1 on each block's highest cut on its cost at `x`."""
        cuts, dual = self._cuts, np.zeros(len(self._cuts))
        of_costs = np.flatnonzero(self._problem.is_cost[cuts.function])
        ranked = of_costs[np.argsort(cuts.at(x)[of_costs], kind="stable")]
        dual[list(dict(zip(cuts.block[ranked].tolist(), ranked.tolist(), strict=True)).values())] = scope.cost_weight
        return Step(x, np.zeros(0), dual)

    def stop_being_sparse(self) -> bool:
        """Give the LP every entry of every cut from now on. Says whether that is a change."""
        was_sparse, self._sparse = self._sparse, False
        if was_sparse:
            self.restart()
        return was_sparse

    def restart(self) -> None:
        """Have the LP built anew for the next solve."""
        if self._backend is not None:
            self._backend.close()
        self._backend = None

    def _with_fallback(self, solve: Callable[[], T]) -> T:
        """Call `solve`, and again in HiGHS if Gurobi fails and the user allows it."""
        try:
            return solve()
        except SolverError as error:
            self._solvers.give_way(error)
            self.solver = "highs"
            self.restart()
            return solve()

    def _solve(self, scope: Scope, centre: Floats, last: Step, seconds: float) -> Step | None:
        problem, cuts, backend = self._problem, self._cuts, self._synchronise()
        price, bound, scale = scope.price, cuts.bound - scope.backoff[cuts.function], self._scale[cuts.function]
        if self._sparse:  # the small entries act through the bounds and prices, one solve late
            large = self._sent_rows[:, : len(centre)]
            bound = large @ centre / scale - cuts.at(centre) - scope.backoff[cuts.function]
            if not last.is_elastic:  # else the last duals price a violation
                dual = cuts.padded(last.cut_dual)
                price = price + cuts.gradient(dual) - (dual / scale) @ large
        columns = self._columns(scope, price, np.array(list(self._epigraphs), int), self.penalty)
        if (solved := backend.solve(*columns, np.append(problem.row_bound, bound * scale), seconds)) is None:
            return None
        (x, epigraphs), (row_dual, cut_dual) = (
            np.split(solved[0], [len(centre)]),
            np.split(solved[1], [len(problem.row_bound)]),
        )
        is_elastic = bool(epigraphs[columns[1][len(x) :] == 0].any())
        x = np.clip(x, scope.lower, scope.upper)
        cuts.note_use(cut_dual)
        return Step(x, self.unit * row_dual, self.unit * np.maximum(cut_dual, 0) * scale, is_elastic)

    def _columns(self, scope: Scope, price: Floats, functions: Ints, penalty: float) -> tuple[Floats, Floats, Floats]:
        """Return the costs and the bounds of the problem's columns and of the epigraphs of `functions`."""
        is_cost = self._problem.is_cost[functions]
        cost = np.append(price / self.unit, np.where(is_cost, scope.cost_weight, penalty / self.unit))
        lower = np.append(scope.lower, np.where(is_cost, -np.inf, 0.0))
        return cost, lower, np.append(scope.upper, np.full(len(functions), np.inf))

    def _synchronise(self) -> Backend:
        """Bring the LP up to date with the cuts, starting it anew if there is none."""
        problem, backend = self._problem, self._backend
        if backend is None:
            backend = self._backend = self._solvers.backend(self.solver)
            self._epigraphs: dict[int, int] = {}  # function -> column
            self._sent, self._sent_rows = 0, self._matrix(None)
            backend.add_columns(len(problem.lower))
            if len(problem.row_bound):
                backend.add_rows(SparseRows.of(problem.rows, problem.row_bound, problem.row_is_equal))
        if self._sent < len(self._cuts):
            known, rows = len(self._epigraphs), self._rows(self._sent, self._epigraphs, self._sparse)
            backend.add_columns(len(self._epigraphs) - known)
            backend.add_rows(rows)
            self._sent = len(self._cuts)
            if self._sparse:
                self._sent_rows = csr_array(vstack([self._sent_rows, self._matrix(rows)]))
        return backend

    def _rows(self, first: int, epigraphs: dict[int, int], sparse: bool) -> SparseRows:
        """Return the cuts from `first` on as rows, with their bounds left at zero. `epigraphs` gains the new ones."""
        problem, cuts, parts = self._problem, self._cuts, []
        functions = cuts.function[first:]
        for number in dict.fromkeys(cuts.block[first:].tolist()):
            own, gradients = cuts.gradients(number, first)
            entries = gradients * self._scale[cuts.function[own], None]
            kept = np.abs(entries) > NO_ENTRY
            row, column = np.nonzero(kept & cuts.large_entries(number, own) if sparse else kept)
            parts.append((own[row] - first, column + problem.spans[number].start, entries[row, column]))
        own_column = [epigraphs.setdefault(own, len(problem.lower) + len(epigraphs)) for own in functions.tolist()]
        parts.append((np.arange(len(functions)), np.array(own_column, int), -np.ones(len(functions))))
        row, column, value = (np.concatenate(part) for part in zip(*parts, strict=True))
        order, nothing = np.argsort(row, kind="stable"), np.zeros(len(functions))
        return SparseRows(np.append(0, np.bincount(row).cumsum()), column[order], value[order], nothing, nothing > 0)

    def _matrix(
        self, rows: SparseRows | None, epigraphs: int | None = None
    ) -> "csr_array[np.float64, tuple[int, int]]":
        width = len(self._problem.lower) + (len(self._problem.is_cost) if epigraphs is None else epigraphs)
        if rows is None:
            return csr_array((0, width))
        return csr_array((rows.values, rows.columns, rows.starts), (len(rows.bound), width))

    def solve_integer(
        self, scope: Scope, effort: Effort, pairs: Ints, excluded: Floats, start: Floats | None
    ) -> tuple[Floats | None, float]:
        """Solve the master as a MILP. Returns the best point that is found, if any, and a lower bound.

        Of very many cuts, it gets those that were used last.

        Args:
            scope: As for the LP.
            effort: When to stop. Its gap is in money.
            pairs: (pairs, 2) columns from 0 to 1, of which at most one may be positive.
            excluded: (points, columns) from each of which some integer column must differ. Those must be binary.
            start: The best safe candidate so far. Without one, limits may be violated, at a penalty.
        """
        problem, cuts, columns = self._problem, self._cuts, len(scope.price)
        epigraphs: dict[int, int] = {}
        planes = self._matrix(self._rows(0, epigraphs, sparse=False), len(epigraphs))
        # Integer proposals jump, so no point would come to refute a cut from afar that removes the best of them.
        of_cuts = (cuts.bound + cuts.doubt - scope.backoff[cuts.function]) * self._scale[cuts.function]
        per_block = max(MOST_MILP_CUTS // len(problem.blocks), FEWEST_MILP_CUTS)
        kept = np.flatnonzero(cuts.lately_used(np.full(len(problem.blocks), per_block)))
        planes, of_cuts = planes[kept], of_cuts[kept]
        # Each pair gets a binary column, which is 1 if its first may be positive.
        ruled_out, pick = excluded.round() * problem.integer, eye_array(columns, format="csr")
        zeros, ones, binaries = np.zeros(len(pairs)), np.ones(len(pairs)), eye_array(len(pairs))
        layout: list[list[Any]] = [
            [problem.rows, None, None],
            [planes[:, :columns], planes[:, columns:], None],
            [csr_array(2 * ruled_out - problem.integer), None, None],
            [pick[pairs[:, 0]], None, -binaries],
            [pick[pairs[:, 1]], None, binaries],
        ]
        bound = np.concatenate([problem.row_bound, of_cuts, ruled_out.sum(axis=1) - 1, zeros, ones])
        equal = np.append(problem.row_is_equal, np.zeros(len(bound) - len(problem.row_bound), bool))
        cost, lower, upper = self._columns(scope, scope.price, np.array(list(epigraphs)), MILP_PENALTY * self.penalty)
        if start is not None:
            upper[columns:][lower[columns:] == 0] = 0
        integer = np.concatenate([problem.integer, np.zeros(len(epigraphs), bool), ones > 0])
        bounded = np.append(cost, zeros), np.append(lower, zeros), np.append(upper, ones)
        in_units = Effort(effort.gap / self.unit, effort.nodes, effort.seconds)
        x, least = self.run_milp(
            Milp(*bounded, integer, SparseRows.of(csr_array(block_array(layout)), bound, equal), start, in_units)
        )
        return None if x is None else x[:columns], self.unit * least

    def run_milp(self, milp: Milp) -> tuple[Floats | None, float]:
        """Solve any MILP in the solver that is in use, and take the solver's rounding off its solution."""

        def solve() -> tuple[Floats | None, float]:
            with closing(self._solvers.backend(self.solver)) as backend:
                return backend.solve_milp(milp)

        x, bound = self._with_fallback(solve)
        return None if x is None else np.clip(np.where(milp.integer, x.round(), x), milp.lower, milp.upper), bound
