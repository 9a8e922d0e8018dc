"""Before giving up: try uniform curtailment, and search again from the best such schedule.

Cuts are tangents of functions that are not quite convex. Where they leave no safe point, that is no proof yet.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import Block
from pp_drcc.model.problem import Problem
from pp_drcc.model.uniform import FINE_SHARES, SHARES, uniform_point, uniform_points
from pp_drcc.solve.bundle import Bundle
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.oracle import Scope, Trial
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.settings import GAP, NEARLY_SAFE
from pp_drcc.solve.solvers.backend import Effort, Milp, SparseRows

_ANY_POINT = Effort(GAP, 50, np.inf)  # that meets the rows will do


def with_restarts(
    search_from: Callable[[Floats], Outcome],
    bundle: Bundle,
    scope: Scope,
    start: Floats,
    deadline: Deadline,
    relaxed: bool,
) -> Outcome:
    """Return a safe outcome if one is found from `start` or after a restart, and else the best-founded failure."""
    failed = search_from(start)
    if failed.safe or (failed.status is Status.INFEASIBLE and scope.backoff.any()):
        return failed  # limits that are tightened out of reach are loosened again, so that is not worth another search
    uniform = best_uniform(bundle, scope, SHARES, deadline, relaxed)
    if uniform is None and not failed.blocks:
        uniform = best_uniform(bundle, scope, FINE_SHARES, deadline, relaxed)
        if uniform is None:
            is_unstable = all(map(_forecast_converges, bundle.problem.blocks))
            return replace(failed, status=Status.UNSTABLE if is_unstable else Status.OVERLOADED)
    if uniform is None or (failed.status is Status.OUT_OF_TIME and not uniform.safe):
        return failed
    # Starting where the first search ended makes only cuts from nearby, and it is those from afar that mislead.
    for x in [uniform.x, *([failed.x] if failed.blocks and not uniform.safe else [])]:
        bundle.forget()
        again = search_from(x)
        if again.safe:
            return again
        is_open = not failed.blocks and failed.bound > -np.inf  # it got under way, and found no evidence either way
        if again.blocks and not (is_open and may_be_local_minimum(bundle.problem, again)):
            failed = min(failed, again, key=lambda own: own.violation.sum() if own.blocks else np.inf)
    return bundle.sum_up(Status.SAFE, scope, uniform) if uniform.safe else failed


def may_be_local_minimum(problem: Problem, least: Outcome) -> bool:
    """Say whether a least violation is too small to outweigh other signs that a schedule exists, given the caps."""
    return bool(problem.curved.any() and least.violation.max() < NEARLY_SAFE)


def best_uniform(
    bundle: Bundle, scope: Scope, shares: Iterable[tuple[float, float]], deadline: Deadline, relaxed: bool = False
) -> Trial | None:
    """Return the cheapest uniform schedule that is safe, or else the least violating. None means that all diverge."""
    best: Trial | None = None
    for x in _schedules(bundle, scope, shares, relaxed):
        best = min(filter(None, (best, bundle.evaluate(scope, x))), key=_rank, default=None)
        if best and best.safe and deadline.passed(have_safe=True):
            break
    return best


def _rank(trial: Trial) -> tuple[bool, float]:
    return not trial.safe, trial.objective if trial.safe else float(np.maximum(trial.violation, 0).sum())


def _schedules(bundle: Bundle, scope: Scope, shares: Iterable[tuple[float, float]], relaxed: bool) -> Iterator[Floats]:
    """Yield each uniform schedule once, as far as the scope and the rows allow it."""
    problem, seen = bundle.problem, set()
    integer = problem.integer & (not relaxed)
    for of_loads, of_plants in shares:
        wanted = scope.lower.copy()
        wanted[problem.is_decision] = np.concatenate(
            [uniform_point(own, of_loads, of_plants) for own in problem.blocks]
        )
        wanted = np.clip(np.where(integer, np.floor(wanted), wanted), scope.lower, scope.upper)
        if wanted.tobytes() in seen:
            continue
        seen.add(wanted.tobytes())
        if problem.meets_rows(wanted):
            yield wanted
            continue
        # Shed and curtail as much of what is wanted as the rows allow, and do little else.
        cost = np.where(problem.lightens, -1.0, GAP * (problem.price + scope.price > 0))
        upper = np.where(problem.lightens, wanted, scope.upper)
        rows = SparseRows.of(problem.rows, problem.row_bound, problem.row_is_equal)
        x, _ = bundle.master.run_milp(Milp(cost, scope.lower, upper, integer, rows, None, _ANY_POINT))
        if x is not None:
            yield x


def _forecast_converges(block: Block) -> bool:
    """Say whether the forecast alone has a power flow under some uniform schedule."""
    no_error = np.zeros((len(block.feeder.members), 1))
    return any(block.simulate(block.dispatch(x), no_error) for x in uniform_points(block))
