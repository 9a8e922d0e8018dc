"""The master's cuts as one MILP, for decisions that are whole."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, eye_array

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.model.block import COST
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.solvers.backend import Milp, SparseRows

_LEAST_SECONDS = 1e-3  # both solvers take 0 for no time at all, and then prove nothing
EXCESS_PRICE = 1e-2  # of the LP's penalty, which is too large a number for a MILP's tolerances


@dataclass(frozen=True)
class Effort:
    """When the MILP stops. A count of nodes, unlike a time, gives the same answer on every machine."""

    gap: float  # in money
    nodes: int
    seconds: float


def solve_cuts(
    master: Master,
    upper: Floats,
    whole: Bools,
    effort: Effort,
    *,
    pairs: Ints | None = None,
    margins: list[Floats] | None = None,
    start: Floats | None = None,
    elastic: bool = False,
    excluded: Floats | None = None,
) -> tuple[Floats, float] | None:
    """Return the best point that is found and a lower bound, or None if none is found.

    Args:
        master: Gives the scope and the cuts.
        upper: The columns' upper bounds.
        whole: The columns that must be whole.
        effort: When to stop.
        pairs: (pairs, 2) columns from 0 to 1 of which at most one may be positive.
        margins: Per block and function, by how much to tighten it.
        start: A point that is known to be safe.
        elastic: Whether limits may be passed, at a high price.
        excluded: (points, columns) from each of which some whole column must differ. Those must be binary.
    """
    problem, pools, scope = master.problem, master.pools, master.scope
    pairs = np.zeros((0, 2), int) if pairs is None else pairs
    scales = [master.row_scale(pool.function) for pool in pools]
    followers = csr_array((0, len(upper) - problem.decision_count))
    cuts = block_diag(
        [*(csr_array(pool.slope * own[:, None]) for pool, own in zip(pools, scales, strict=True)), followers]
    )
    functions = [np.unique(pool.function) for pool in pools]
    epigraphs = block_diag([-1.0 * (pool.function[:, None] == own) for pool, own in zip(pools, functions, strict=True)])
    # Whole proposals jump, so no point would come to refute a cut from afar that removes the best of them.
    cut_bounds = [pool.bound + pool.doubt for pool in pools]
    if margins is not None:
        cut_bounds = [own - margin[pool.function] for own, pool, margin in zip(cut_bounds, pools, margins, strict=True)]

    # Columns: the problem's, the epigraphs, and per pair a binary that is 1 if the first may be positive.
    ruled_out = np.zeros((0, len(upper))) if excluded is None else excluded.round() * whole
    pick, binaries = eye_array(len(upper), format="csr"), eye_array(len(pairs))
    layout: list[list[Any]] = [
        [problem.rows, None, None],
        [cuts, epigraphs, None],
        [csr_array(2 * ruled_out - whole), None, None],
        [pick[pairs[:, 0]], None, -binaries],
        [pick[pairs[:, 1]], None, binaries],
    ]
    rows = csr_array(block_array(layout))
    rows.eliminate_zeros()
    zeros, ones = np.zeros(len(pairs)), np.ones(len(pairs))
    of_cuts = np.concatenate(cut_bounds) * np.concatenate(scales)
    bound = np.concatenate([problem.row_bound, of_cuts, ruled_out.sum(axis=1) - 1, zeros, ones])
    equal = np.append(problem.row_is_equal, np.zeros(len(bound) - len(problem.row_bound), bool))
    is_cost = np.concatenate(functions) == COST
    excess_price = EXCESS_PRICE * master.penalty / master.unit
    milp = Milp(
        cost=np.concatenate([scope.price / master.unit, np.where(is_cost, scope.cost_weight, excess_price), zeros]),
        lower=np.concatenate([scope.lower, np.where(is_cost, -np.inf, 0.0), zeros]),
        upper=np.concatenate([upper, np.where(is_cost | elastic, np.inf, 0.0), ones]),
        whole=np.concatenate([whole, np.zeros(len(is_cost), bool), ones > 0]),
        rows=SparseRows(rows.indptr, rows.indices, rows.data, bound, equal),
        start=start,
        gap=effort.gap / master.unit,
        nodes=effort.nodes,
        seconds=max(effort.seconds, _LEAST_SECONDS),
    )

    def solve() -> tuple[Floats, float] | None:
        with closing(master.new_backend()) as backend:
            return backend.solve_milp(milp)

    solved = master.with_fallback(solve)
    if solved is None:
        return None
    x = solved[0][: len(upper)]
    return np.clip(np.where(whole, np.round(x), x), scope.lower, upper), master.unit * solved[1]
