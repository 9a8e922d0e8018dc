"""Choosing within exclusive pairs: between charging and discharging, where the LP would do both at negative prices."""

import numpy as np

from pp_drcc.arrays import Floats, Ints
from pp_drcc.solve.cutting_planes.master import Master
from pp_drcc.solve.cutting_planes.milp import Effort, solve_cuts

# Beyond these the MILP takes longer than the rest of the solve.
_MOST_BINARIES = 200
_MOST_NODES = 500
_ACTING = 1e-8


def columns_to_close(master: Master, x: Floats, upper: Floats, tolerance: float, seconds: float) -> tuple[Ints, float]:
    """Return one column of each overlapping pair, to be held at zero, and a lower bound (or -inf).

    Up to `_MOST_BINARIES` pairs are decided together by a MILP on the cuts. Beyond that, each keeps the
    direction of its net power.
    """
    problem = master.problem
    still_open, overlapping = (upper[problem.exclusive] > 0).all(axis=1), problem.overlapping(x)
    deciding = still_open if still_open.sum() <= _MOST_BINARIES else still_open & overlapping
    mva = np.concatenate([block.mva for block in problem.blocks])
    preference, bound = x[problem.exclusive] * mva[problem.exclusive], -np.inf
    if deciding.sum() <= _MOST_BINARIES:
        effort, continuous = Effort(tolerance, _MOST_NODES, seconds), np.zeros(len(x), bool)
        if decided := solve_cuts(master, upper, continuous, effort, pairs=problem.exclusive[deciding]):
            chosen, bound = decided[0][problem.exclusive] > _ACTING, decided[1]
            deciding = deciding & (overlapping | chosen.any(axis=1))
            preference = np.where(chosen, np.inf, preference)
    weaker = preference[deciding].argmin(axis=1)
    return problem.exclusive[deciding][np.arange(len(weaker)), weaker], bound
