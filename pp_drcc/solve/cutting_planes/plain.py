"""Before giving up: try the plain schedules, and search again from the best of them.

Cuts are tangents of functions that are not quite convex. Where they leave no safe point, that is no proof yet.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.plain import PLAIN_SHARES, plain_point
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.master import Master, Scope
from pp_drcc.solve.cutting_planes.oracle import Trial
from pp_drcc.solve.cutting_planes.summing_up import sum_up
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.solvers.backend import Milp, SparseRows

_OTHER_COLUMNS = 1e-3  # the price of moving what is no cut, against a gain of 1 for each cut that is made in full
_MOST_NODES = 50  # any point that meets the rows will do


def second_opinion(
    planes: CuttingPlanes,
    scope: Scope,
    failed: Outcome,
    search_from: Callable[[Floats], Outcome],
    deadline: Deadline,
    whole: bool,
) -> Outcome:
    """Return a safe outcome if one is found after all, and else the failure that is better founded."""
    master = planes.master
    plain = best_plain(planes, scope, deadline, whole)
    # Limits that are tightened out of reach are loosened again, so that verdict is not worth another search.
    is_final = not any((block.backoff > 0).any() for block in master.problem.blocks)
    if plain is None or not (plain.safe or (is_final and failed.status is not Status.OUT_OF_TIME)):
        return failed
    # Starting where the first search ended makes only cuts from nearby, and it is those from afar that mislead.
    for start in [plain.x, *([failed.x] if failed.blocks and not plain.safe else [])]:
        planes.start_afresh()
        again = search_from(start)
        if again.safe:
            return again
        failed = min(failed, again, key=lambda own: _excess(master, own))
    if plain.safe:
        return sum_up(master, Status.SAFE, plain, -np.inf, planes.iterations)
    return replace(failed, iterations=planes.iterations)


def best_plain(planes: CuttingPlanes, scope: Scope, deadline: Deadline, whole: bool = True) -> Trial | None:
    """Return the cheapest plain schedule that is safe, or else the one that passes the limits least.

    It meets the rows, and if `whole` its whole decisions are whole. None means that no power flow converges.
    """
    planes.master.rescope(scope)
    trials: list[Trial] = []
    for x in _plain_schedules(planes.master, whole):
        if trial := planes.oracle.probe(x):
            trials.append(trial)
        if deadline.passed(have_safe=True) and any(own.safe for own in trials):
            break
    return min(trials, key=lambda own: (not own.safe, own.objective if own.safe else own.excess), default=None)


def _plain_schedules(master: Master, whole: bool) -> Iterator[Floats]:
    """Yield each plain schedule once, as far as the scope and the rows allow it."""
    problem, scope, seen = master.problem, master.scope, set()
    for shares in PLAIN_SHARES:
        wanted = scope.lower.copy()
        wanted[: problem.decision_count] = np.concatenate([plain_point(block, *shares) for block in problem.blocks])
        wanted = np.clip(np.where(problem.whole & whole, np.floor(wanted), wanted), scope.lower, scope.upper)
        if wanted.tobytes() not in seen:
            seen.add(wanted.tobytes())
            x = wanted if problem.meets_rows(wanted) else _within_rows(master, wanted, whole)
            if x is not None:
                yield x


def _within_rows(master: Master, wanted: Floats, whole: bool) -> Floats | None:
    """Return the point that meets the rows, makes most of the `wanted` cuts, and does little else."""
    problem, scope, rows = master.problem, master.scope, master.problem.rows
    is_cut, is_whole = np.zeros(len(wanted), bool), problem.whole & whole
    is_cut[: problem.decision_count] = np.concatenate([block.lightens for block in problem.blocks])
    upper = np.where(is_cut, wanted, scope.upper)
    milp = Milp(
        cost=np.where(is_cut, -1.0, _OTHER_COLUMNS * (problem.price + scope.price > 0)),
        lower=scope.lower,
        upper=upper,
        whole=is_whole,
        rows=SparseRows(rows.indptr, rows.indices, rows.data, problem.row_bound, problem.row_is_equal),
        start=None,
        gap=_OTHER_COLUMNS,
        nodes=_MOST_NODES,
        seconds=np.inf,
    )

    def solve() -> tuple[Floats, float] | None:
        with closing(master.new_backend()) as backend:
            return backend.solve_milp(milp)

    solved = master.with_fallback(solve)
    return None if solved is None else np.clip(np.where(is_whole, solved[0].round(), solved[0]), scope.lower, upper)


def _excess(master: Master, outcome: Outcome) -> float:
    """Return the percent by which an outcome's point passes the limits, in all. Without a point it is infinite."""
    if not outcome.blocks:
        return np.inf
    blocks = zip(master.problem.blocks, outcome.blocks, strict=True)
    return sum(float(final.excess @ block.bands.scale) for block, final in blocks)
