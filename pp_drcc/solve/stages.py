"""Lexicographic objectives: each is minimised in turn, and then held while the next one is.

First come those of `allocation`, then the cost. Envelopes take the room that is left, so they stay at their floors
until then, and are widened last. With all other orders fixed, each block does that by itself.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.model.problem import Problem
from pp_drcc.solve import settings
from pp_drcc.solve.bundle import Bundle
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.duals import priced_as
from pp_drcc.solve.integer import OuterApproximation
from pp_drcc.solve.oracle import Scope
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.restart import with_restarts
from pp_drcc.solve.settings import GAP, ROUGH_GAP, TIGHT_GAP, Aim
from pp_drcc.solve.small_orders import without_small_orders
from pp_drcc.solve.solvers.choice import Solvers


class Stages:
    """Solves a problem, and again with its limits tightened or loosened. Each solve starts where the last one ended."""

    def __init__(self, problem: Problem, solvers: Solvers, on_iteration: Callable[[], object] = lambda: None) -> None:
        self.problem, self.bundle, self.start = problem, Bundle(problem, solvers, on_iteration), problem.lower
        self._widening = {number: Bundle(own, solvers, on_iteration) for number, own in problem.widening.items()}
        self._gap = ROUGH_GAP if problem.curved.any() else GAP

    @property
    def iterations(self) -> int:
        """The number of master problems solved so far."""
        return sum(bundle.iterations for bundle in (self.bundle, *self._widening.values()))

    def scope(self, backoff: Floats | float) -> Scope:
        """Return the whole problem, with its limits tightened by `backoff` (functions,) in percent."""
        problem = self.problem
        return Scope(problem.price, 1.0, problem.lower, problem.upper, backoff + np.zeros(len(problem.is_cost)))

    def sketch(self, deadline: Deadline, aim: Aim | None = None) -> Outcome:
        """Solve roughly, or to `aim`, with the integer variables relaxed."""
        gap = max(ROUGH_GAP, settings.SKETCH_GAPS * self._gap)
        return self.solve(0.0, deadline, aim or Aim(gap, gap, rough=True), relaxed=True)

    def solve(
        self,
        backoff: Floats | float,
        deadline: Deadline,
        aim: Aim | None = None,
        *,
        relaxed: bool = False,
        widen: bool = True,
    ) -> Outcome:
        """Solve to the usual gap or to `aim`. Unless they may `widen`, the envelopes stay at their floors."""
        problem, scope, aim = self.problem, self.scope(backoff), aim or self._usual_aim()
        floors = replace(scope, lower=problem.at_floors)
        of_cost, time = (aim.safe(), deadline.share(2)) if self._widening else (aim, deadline)
        settled = _verified(self.bundle, floors, self.start, of_cost, time, relaxed)[-1]
        if self._widening and settled.safe and widen:
            settled = self._widen(scope, settled, aim, deadline, relaxed)
        if settled.blocks:
            self.start = settled.x
        return replace(settled, iterations=self.iterations, solver=self.bundle.master.solver)

    def offsets_of(self, outcome: Outcome) -> list[Floats]:
        """Return each block's offsets (limits, fitted samples) at the end of a solve, where all converge."""
        offsets = self.bundle.oracle.offsets_at(outcome.x)
        assert offsets is not None
        return offsets

    def _usual_aim(self) -> Aim:
        size = 0 if self.problem.blocks[0].snapshot.resting.paper else self.problem.size
        patience = next(patience for most, patience in settings.PATIENCE.items() if size < most)
        if self.problem.size < len(self.problem.is_cost) and not self.problem.integer.any():  # one case only
            return Aim(settings.VERTEX_GAP, self._gap, min(settings.PATIENCE.values()))
        return Aim(self._gap if size >= settings.LARGE_BLOCK and self.iterations else TIGHT_GAP, self._gap, patience)

    def _widen(self, scope: Scope, settled: Outcome, aim: Aim, deadline: Deadline, relaxed: bool) -> Outcome:
        """Return `settled` with its envelopes widened. Its gap and prices stay, since those are the ones in money."""
        problem, x, status = self.problem, settled.x.copy(), settled.status
        gap = min(max(aim.first, ROUGH_GAP), settings.WIDEST_ROOM_GAP) if aim.rough else GAP
        aim, narrows = Aim(gap, gap, rough=aim.rough), {}
        latest: dict[int, int] = {}  # each feeder's block in the period before
        for done, number in enumerate(self._widening):
            span, (_, feeder) = problem.spans[number], problem.cells[number]
            guess = self.start[span]
            if feeder in latest and not guess[problem.takes_room[span]].any():
                guess = problem.blocks[number].carried_over(
                    problem.blocks[latest[feeder]], x[problem.spans[latest[feeder]]]
                )
            time = deadline.share(len(self._widening) - done)
            stages, latest[feeder] = self._widen_block(number, scope, x[span], guess, aim, time, relaxed), number
            if stages[-1].status is not Status.OPTIMAL:
                status = Status.SAFE
            if safe := [stage for stage in stages if stage.safe]:
                x[span] = safe[-1].x[: len(guess)]
                narrows[number] = sum(stage.multipliers[:COST] * np.sign(stage.blocks[0].side) for stage in safe)
        if (final := self.bundle.evaluate(scope, x)) is None:
            return replace(settled, status=Status.SAFE)
        widened = priced_as(self.bundle.sum_up(status, scope, final), settled)
        blocks = tuple(replace(block, narrows=narrows.get(number, 0.0)) for number, block in enumerate(widened.blocks))
        bound = widened.objective - (settled.objective - settled.bound)
        return replace(widened, blocks=blocks, bound=bound, action_cost=settled.action_cost)

    def _widen_block(
        self, number: int, scope: Scope, settled: Floats, guess: Floats, aim: Aim, deadline: Deadline, relaxed: bool
    ) -> list[Outcome]:
        """Return the stages of one block. Its other decisions stay as `settled`, and its envelopes start at `guess`."""
        bundle, span = self._widening[number], self.problem.spans[number]
        own, moves, decisions = bundle.problem, self.problem.moves_for_room[span], slice(len(settled))
        lower, upper, start = own.lower.copy(), own.upper.copy(), own.upper.copy()
        lower[decisions], upper[decisions] = (
            np.where(moves, bound[span], settled) for bound in (scope.lower, scope.upper)
        )
        room = Scope(own.price, 0.0, lower, upper, scope.backoff[self.problem.functions[number]])
        start[decisions] = np.where(own.takes_room[decisions], guess, settled)
        bundle.oracle.refine(start)
        stages = _verified(bundle, room, start, aim, deadline, relaxed)
        if stages[0].safe:
            return stages
        bundle.forget()
        return _verified(bundle, room, np.append(settled, start[len(settled) :]), aim, deadline, relaxed)  # the floors


def _verified(
    bundle: Bundle, scope: Scope, start: Floats, aim: Aim, deadline: Deadline, relaxed: bool
) -> list[Outcome]:
    """Run the stages, and again for as long as the blocks find a worse use of the envelopes at their end."""
    for _ in range(settings.MOST_REFINEMENTS):
        stages = _in_turn(bundle, scope, start, aim, deadline, relaxed)
        if not (safe := [stage for stage in stages if stage.safe]) or not bundle.oracle.refine(start := safe[-1].x):
            return stages
        trial = bundle.evaluate(scope, start)
        allowed = safe[-1].violation + settings.SAFE_VIOLATION + settings.ROOM_ALLOWANCE * (not scope.cost_weight)
        if trial and (trial.violation <= allowed + aim.rough * settings.ROUGH_REFINEMENT).all():
            return stages
    return [bundle.sum_up(Status.STALLED, scope, None)]


def _in_turn(bundle: Bundle, scope: Scope, start: Floats, aim: Aim, deadline: Deadline, relaxed: bool) -> list[Outcome]:
    """Minimise the problem's objectives and then the scope's own. Returns the stages up to the first failure."""
    problem, is_room = bundle.problem, not scope.cost_weight
    allowance = is_room * settings.ROOM_ALLOWANCE / (len(problem.objectives) + 1) * ~problem.is_cost
    reached: list[Outcome] = []
    for number, column in enumerate(problem.objectives):
        if not reached or start[column] > 0:  # else it is as low as it can be
            scope, price = replace(scope, backoff=scope.backoff - allowance), np.zeros(len(start))
            price[problem.objectives[number:]], price[column] = problem.trade_off.get(column, 0.0), 1.0
            stage = replace(scope, price=settings.STAGE_PRICE * bundle.master.unit * price, cost_weight=0.0)
            time = deadline.share(len(problem.objectives) + 1 - number)
            # An objective that only an unsafe point reaches would leave no safe one, so it is never rough.
            reached.append(_minimise(bundle, stage, start, aim.safe(), time, relaxed))
            if not reached[-1].safe:
                return reached
            start = reached[-1].x
        scope = _holding(
            scope,
            column,
            start[column],
            ROUGH_GAP if aim.rough else settings.ROOM_SLACK if is_room else settings.STAGE_SLACK,
        )
    scope = replace(scope, backoff=scope.backoff - allowance)
    last = _minimise(bundle, scope, start, aim, deadline, relaxed)
    if last.safe and not (aim.rough or is_room):
        last = without_small_orders(bundle, scope, last, aim, deadline)
    if last.safe and problem.trade_off and not is_room:
        last = _priced_at_the_margin(bundle, scope, last, deadline)
    if last.safe and any(own.status is not Status.OPTIMAL for own in reached):
        last = replace(last, status=Status.SAFE)
    return [*reached, last]


def _priced_at_the_margin(bundle: Bundle, scope: Scope, last: Outcome, deadline: Deadline) -> Outcome:
    """Return the end of a queue with the shadow prices of the members that lose a part, whom more room would spare.

    With every position's loss held, nothing else could make room, and the limits would have the penalty as their price.
    """
    problem, x = bundle.problem, last.x
    stays = problem.integer | (problem.lightens & (np.minimum(x, problem.upper - x) < settings.LEAST_ORDER))
    lower, upper = np.where(stays, x, scope.lower), np.where(stays, x, problem.upper)
    backoff = scope.backoff - (last.violation + settings.SAFE_VIOLATION) * ~problem.is_cost
    free = bundle.minimise(replace(scope, lower=lower, upper=upper, backoff=backoff), x, Aim(GAP, GAP), deadline)
    return priced_as(last, free) if free.safe else last


def _holding(scope: Scope, column: int, least: float, slack: float) -> Scope:
    """Return `scope` with an objective held at its `least` value, but for a share of that or of what is left of it."""
    upper = scope.upper.copy()
    room = max(slack * min(least, upper[column] - least), settings.NO_DECISION / 2) * (least > 0)
    upper[column] = min(upper[column], least + room)
    return replace(scope, upper=upper)


def _minimise(bundle: Bundle, scope: Scope, start: Floats, aim: Aim, deadline: Deadline, relaxed: bool) -> Outcome:
    def search_from(x: Floats) -> Outcome:
        if relaxed:
            return bundle.minimise(scope, x, aim, deadline)
        return OuterApproximation(bundle, scope, aim, deadline).solve(x)

    return with_restarts(search_from, bundle, scope, np.clip(start, scope.lower, scope.upper), deadline, relaxed)
