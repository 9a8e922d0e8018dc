"""Choosing between charging and discharging where the LP would do both, as it does at negative prices."""

from typing import Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, eye_array

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.model.block import COST
from pp_drcc.solve.highs import solve_mixed
from pp_drcc.solve.master import Master

_MOST_BINARIES = 200
_MOST_NODES = 500


def overlapping(x: Floats, pairs: Ints) -> Bools:
    """Return the pairs of columns that are both positive."""
    return np.asarray(x[pairs].min(axis=1) > 1e-8)


def columns_to_close(master: Master, x: Floats, upper: Floats, tolerance: float, seconds: float) -> tuple[Ints, float]:
    """Return one column of each overlapping pair, to be held at zero, and a lower bound (or -inf).

    Up to `_MOST_BINARIES` pairs are decided together by a MILP on the cuts. Beyond that, each keeps the
    direction of its net power.
    """
    problem = master.problem
    pairs = problem.exclusive[(upper[problem.exclusive] > 0).all(axis=1)]
    if len(pairs) > _MOST_BINARIES:
        pairs = pairs[overlapping(x, pairs)]
    bound = -np.inf
    if len(pairs) <= _MOST_BINARIES and (decided := _decide(master, upper, pairs, tolerance, seconds)):
        chosen, bound = decided
        acting = chosen[pairs].max(axis=1) > 1e-8
        pairs = pairs[acting | overlapping(x, pairs)]
        x = np.where(chosen > 1e-8, 2.0, x)
    mva = np.concatenate([np.abs(block.decisions.d_setpoint) for block in problem.blocks])
    weight = np.where(x[pairs] > 1, np.inf, x[pairs] * mva[pairs])
    return pairs[np.arange(len(pairs)), weight.argmin(axis=1)], bound


def _decide(
    master: Master, upper: Floats, pairs: Ints, tolerance: float, seconds: float
) -> tuple[Floats, float] | None:
    problem, pools = master.problem, master.pools
    columns, count = len(upper), len(pairs)
    energies = np.zeros((0, columns - problem.spans[-1].stop))
    cuts = block_diag([*(csr_array(pool.slope) for pool in pools), csr_array(energies)])
    costs = block_diag([-1.0 * (pool.function == COST)[:, None] for pool in pools])
    pick = eye_array(columns, format="csr")
    # Columns: the problem's, each block's cost, and per pair a binary that is 1 if the first may be positive.
    blocks: list[list[Any]] = [
        [problem.rows, None, None],
        [cuts, costs, None],
        [pick[pairs[:, 0]], None, -eye_array(count)],
        [pick[pairs[:, 1]], None, eye_array(count)],
    ]
    row_upper = np.concatenate([problem.row_upper, *(pool.bound for pool in pools), np.zeros(count), np.ones(count)])
    row_lower = np.r_[problem.row_lower, np.full(len(row_upper) - len(problem.row_lower), -np.inf)]
    free = np.full(len(pools), np.inf)
    solved = solve_mixed(
        np.r_[problem.price, np.ones(len(pools)), np.zeros(count)],
        (np.r_[problem.lower, -free, np.zeros(count)], np.r_[upper, free, np.ones(count)]),
        csr_array(block_array(blocks)),
        (row_lower, row_upper),
        count,
        {"mip_max_nodes": _MOST_NODES, "mip_rel_gap": 0.0, "mip_abs_gap": tolerance, "time_limit": max(seconds, 1e-3)},
    )
    return None if solved is None else (solved[0][:columns], solved[1])
