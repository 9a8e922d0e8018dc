"""The master LP: a problem's linear part, and cuts in place of its costs and limits."""

import logging
import time

import numpy as np

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError
from pp_drcc.model.block import COST
from pp_drcc.model.problem import Problem
from pp_drcc.solve.backend import Backend, LicenceError, SparseRows
from pp_drcc.solve.cuts import CutPool
from pp_drcc.solve.gurobi import GurobiBackend
from pp_drcc.solve.highs import HighsBackend

logger = logging.getLogger(__name__)

_PENALTY = 1e5  # per percent of excess, in multiples of the dearest decision
_PATIENCE = 15  # solves that a cut may stay idle


class MasterError(Exception):
    """The LP solver finds no optimum, although there always is one."""


class Master:
    """Columns are the problem's, then one *spare* per function that has had a cut.

    A cut reads `slope @ x - spare <= bound`. A cost's spare is free and is that cost. A limit's is its
    excess, at a price so high that it stays zero unless no schedule exists; so the LP is always feasible.
    """

    def __init__(self, problem: Problem, solver: str) -> None:
        self.problem, self._solver = problem, solver
        self.pools = [CutPool(block) for block in problem.blocks]
        sizes = np.concatenate(
            [np.abs(block.decisions.d_setpoint) * max(abs(block.buy), abs(block.sell)) for block in problem.blocks]
        )
        sizes += np.abs(problem.price[: len(sizes)])
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0  # of money in the LP
        self.penalty = _PENALTY * max(float(sizes.max(initial=0)), self.unit)
        self.excess = 0.0  # the sum of the limits' spares in the last solution
        self.bound = -np.inf  # below the objective of any point that meets the cuts
        self.held_back = 0.0  # what the last solve's move limits cost
        self._spares: dict[tuple[int, int], int] = {}
        self._owner: Ints = np.zeros(0, int)  # the pool of each cut, in the LP's order
        self._row_dual: Floats = np.zeros(len(problem.row_upper))
        self._sent = [0] * len(self.pools)  # how many of each pool's cuts the LP holds
        self._backend: Backend | None = None
        self.solver = "highs" if solver == "highs" else "gurobi"

    def solve(self, x: Floats, box: tuple[Floats, Floats], margins: list[Floats], deadline: float) -> Floats | None:
        """Solve within `box`, with each limit tightened by its margin. Returns None if time runs out."""
        for _ in range(3):
            try:
                solution = self._solve(x, box, margins, deadline)
            except LicenceError as error:
                if self._solver == "gurobi":
                    raise InputError(
                        f"Gurobi's licence does not cover this model ({error}). Pass solver='auto' or 'highs', "
                        "or install a full licence."
                    ) from error
                logger.info("Carrying on in HiGHS with the same cuts. Gurobi said: %s", error)
                self.solver, solution = "highs", None
            if solution is not None or time.time() >= deadline:
                return solution
            self._backend = None  # a fresh start also cures a basis that has gone bad
        raise MasterError

    def _solve(self, x: Floats, box: tuple[Floats, Floats], margins: list[Floats], deadline: float) -> Floats | None:
        problem, backend, (lower, upper) = self.problem, self._synchronise(), box
        cost, bound = problem.price.copy(), np.zeros(len(self._owner))
        places = self._places()
        for pool, span, margin, rows in zip(self.pools, problem.spans, margins, places, strict=True):
            tightened = pool.bound - margin[pool.function]
            if pool.thinned:  # faint entries act through the bounds and prices, one solve late
                acting, binding = np.flatnonzero(x[span]), np.flatnonzero(pool.dual)
                tightened -= (pool.slope[:, acting] * pool.faint[:, acting]) @ x[span][acting]
                cost[span] += pool.dual[binding] @ (pool.slope[binding] * pool.faint[binding])
            bound[rows] = tightened * self._row_scale(pool.function)
        is_cost = np.array([function == COST for _, function in self._spares])
        solved = backend.solve(
            np.r_[cost / self.unit, np.where(is_cost, 1.0, self.penalty / self.unit)],
            np.r_[lower, np.where(is_cost, -np.inf, 0.0)],
            np.r_[upper, np.full(len(is_cost), np.inf)],
            np.r_[problem.row_upper, bound],
            max(deadline - time.time(), 0.0),
        )
        if solved is None:
            return None
        values, duals = solved
        self.excess = float(values[len(x) :][~is_cost].sum())
        self._row_dual, duals = np.split(duals * self.unit, [len(problem.row_upper)])
        for pool, rows in zip(self.pools, places, strict=True):
            pool.dual = np.maximum(duals[rows], 0) * self._row_scale(pool.function)
            pool.idle = np.where(pool.dual > 0, 0, pool.idle + 1)
        self._drop_idle(backend, places)
        return np.clip(values[: len(x)], lower, upper)

    def _places(self) -> list[Ints]:
        return np.split(np.argsort(self._owner, kind="stable"), np.cumsum(self._sent)[:-1])

    def _row_scale(self, functions: Ints) -> Floats:
        return np.where(functions == COST, 1 / self.unit, 1.0)

    def _synchronise(self) -> Backend:
        """Bring the LP up to date with the pools, starting it anew if there is none."""
        problem, backend = self.problem, self._backend
        if backend is None:
            backend = self._backend = GurobiBackend() if self.solver == "gurobi" else HighsBackend()
            self._spares, self._owner, self._sent = {}, np.zeros(0, int), [0] * len(self.pools)
            backend.add_columns(len(problem.lower))
            inequalities = int(np.isinf(problem.row_lower).sum())  # they come first
            for part, equal in ((slice(inequalities), False), (slice(inequalities, None), True)):
                if len(bound := problem.row_upper[part]):
                    rows = problem.rows[part]
                    backend.add_rows(SparseRows(rows.indptr, rows.indices, rows.data, bound), equal)
        known, batches = len(self._spares), []
        for number, pool in enumerate(self.pools):
            if len(functions := pool.function[self._sent[number] :]):
                batches.append(self._entries(number, functions))
                self._owner = np.append(self._owner, np.full(len(functions), number))
                self._sent[number] = len(pool.function)
        if batches:
            backend.add_columns(len(self._spares) - known)
            counts, columns, values = (np.concatenate(part) for part in zip(*batches, strict=True))
            backend.add_rows(SparseRows(np.r_[0, np.cumsum(counts)], columns, values, np.zeros(len(counts))))
        return backend

    def _entries(self, number: int, functions: Ints) -> tuple[Ints, Ints, Floats]:
        pool, fresh = self.pools[number], slice(-len(functions), None)
        spares = [self._spares.setdefault((number, function), len(self._spares)) for function in functions.tolist()]
        dense = np.c_[
            pool.slope[fresh] * ~pool.faint[fresh] * self._row_scale(functions)[:, None],
            -np.ones(len(spares)),
        ]
        kept = np.abs(dense) > 1e-11
        counts, columns = kept.sum(axis=1), np.nonzero(kept)[1] + self.problem.spans[number].start
        columns[np.cumsum(counts) - 1] = len(self.problem.lower) + np.array(spares)
        return counts, columns, dense[kept]

    def _drop_idle(self, backend: Backend, places: list[Ints]) -> None:
        dropped = []
        for number, (pool, rows) in enumerate(zip(self.pools, places, strict=True)):
            stale = (pool.idle > _PATIENCE) & (pool.proof == 0)
            if stale.sum() < 0.2 * len(stale):  # dropping copies the pool, so it waits until it is worth it
                continue
            stale[len(stale) - 1 - np.unique(pool.function[::-1], return_index=True)[1]] = False  # keep the newest
            if stale.any():
                dropped.append(rows[stale])
                pool.keep(~stale)
                self._sent[number] = len(pool.function)
        if dropped:
            gone = np.sort(np.concatenate(dropped))
            backend.delete_rows(gone + len(self._row_dual))
            self._owner = np.delete(self._owner, gone)

    def restart(self) -> None:
        """Forget the bound, and build the LP anew from the pools at the next solve."""
        self._backend, self.bound = None, -np.inf

    def stop_thinning(self) -> None:
        """Give the LP every entry of every cut from now on."""
        for pool in self.pools:
            if pool.thinned:
                pool.thinned, pool.faint[:], self._backend = False, False, None

    def raise_bound(self, box: tuple[Floats, Floats], upper: Floats) -> None:
        """Bound the optimum below `upper` by weak duality at the last multipliers, and keep the best bound.

        It is computed from the whole cuts, so move limits, margins and thinning cannot falsify it.
        """
        problem = self.problem
        reduced, bound = problem.price.copy(), -float(self._row_dual @ problem.row_upper)
        if len(self._row_dual):
            reduced += self._row_dual @ problem.rows
        for pool, span in zip(self.pools, problem.spans, strict=True):
            binding = np.flatnonzero(pool.dual)
            reduced[span] += pool.dual[binding] @ pool.slope[binding]
            bound -= float(pool.dual @ pool.bound)
        least = float(np.minimum(reduced * problem.lower, reduced * upper).sum())
        self.held_back = float(np.minimum(reduced * box[0], reduced * box[1]).sum()) - least
        if bound + least >= self.bound:
            self.bound = bound + least
            for pool in self.pools:
                pool.proof = pool.dual
