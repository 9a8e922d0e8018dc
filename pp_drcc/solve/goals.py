"""All of one problem: its goals in turn, its cost and then its envelopes, each with whole decisions whole."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats, Ints
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import CURVED_GAP, GAP, ROUGH_GAP, TIGHT_GAP, Aim
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.cutting_planes.oracle import SAFE_EXCESS
from pp_drcc.solve.cutting_planes.plain import second_opinion
from pp_drcc.solve.cutting_planes.small_orders import without_small_orders
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.envelopes import Room
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.solve.whole.near_misses import try_near_misses
from pp_drcc.solve.whole.outer_approximation import OuterApproximation

# Iterations for which the tight gap is aimed at, by the limits times samples up to which they are cheap enough.
# That sharpens the shadow prices, and gives the paper's values.
_PATIENCE = {2_000: 40, 10_000: 10}
_SHORT_PATIENCE = 5
_GOAL_PRICE = 1e3  # in the LP's units of money, so that the solver's tolerance is a small part of a goal
_GOAL_SLACK = 1e-6  # the room that a goal leaves to the cost, so that more than one point is safe
# The same among envelopes. A site that is not at a limit's worst corner still moves it by 1e-3 percent or so, through
# the samples' base, and no cut sees that.
_ROOM_SLACK = 1e-3
_LEAST_SLACK = 5e-8  # for a tiny goal: well above the LP's tolerance, and below what counts as a decision
# Of the room that is given up. The envelopes are aimed at more closely, as they can be a small part of their maxima.
_ROOM_AIMS = {False: Aim(1e-4, GAP, _SHORT_PATIENCE), True: Aim(ROUGH_GAP, ROUGH_GAP)}
# Where they are less than this share, that is too coarse, and they are sought again with a gap that shrinks with them.
_SMALL_OFFER = 0.03
_LEAST_OFFER = 1e-4  # down to here, where the gap meets the LP's tolerance
# A run ends up to SAFE_EXCESS past a limit. With the orders fixed there, the next would find no point that meets its
# cuts. Four runs that each give this much stay within the tolerance with which limits are checked.
_GIVE = 1.5 * SAFE_EXCESS


class GoalSearch:
    """Solves a problem, and again after its limits have been tightened or loosened."""

    def __init__(self, problem: Problem, solvers: Solvers, on_iteration: Callable[[], object] = lambda: None) -> None:
        self.problem, self.planes = problem, CuttingPlanes(problem, solvers, on_iteration)
        self._scope, self._x = self.planes.master.scope, problem.lower
        values = sum(len(block.backoff) * block.snapshot.errors.shape[1] for block in problem.blocks)
        self._room = Room(problem) if problem.room_price else None
        self._gap = CURVED_GAP if problem.curved.any() else GAP
        size = 0 if problem.blocks[0].snapshot.resting.paper else values
        self._patience = next((patience for most, patience in _PATIENCE.items() if size < most), None)

    def sketch(self, deadline: Deadline, aim: Aim | None = None) -> Outcome:
        """Solve roughly, or to `aim`, and as if no decision had to be whole."""
        aim = aim or Aim(ROUGH_GAP, max(ROUGH_GAP, 5 * self._gap), _SHORT_PATIENCE, rough=True)
        return self._in_turn(aim, deadline, whole=False)

    def solve(self, deadline: Deadline, start: Floats | None = None, aim: Aim | None = None) -> Outcome:
        """Solve to the gap or to `aim`, from `start` or else from where the last solve ended."""
        if start is not None:
            self._x = start
        return self._in_turn(aim or self._usual_aim(), deadline, whole=bool(self.problem.whole.any()))

    def _usual_aim(self) -> Aim:
        if self._patience:
            return Aim(TIGHT_GAP, self._gap, self._patience)
        return Aim(GAP if self.planes.iterations else TIGHT_GAP, self._gap, _SHORT_PATIENCE)

    def back_off(self, backoffs: list[Floats]) -> None:
        """Tighten each block's limits by `backoffs` in all, in percent."""
        self.planes.oracle.back_off(backoffs)

    def fitted_offsets(self, x: Floats) -> list[Floats] | None:
        """Return each block's offsets (limits, fitted samples) at `x`, or None if a power flow diverges."""
        simulations = [self.planes.oracle.simulation_at(number, x) for number in range(len(self.problem.blocks))]
        offsets = [simulation.offsets for simulation in simulations if simulation is not None]
        return offsets if len(offsets) == len(simulations) else None

    def offsets_of(self, outcome: Outcome) -> list[Floats]:
        """Return the same at the end of a solve, where all converge."""
        offsets = self.fitted_offsets(outcome.x)
        assert offsets is not None
        return offsets

    def _in_turn(self, aim: Aim, deadline: Deadline, whole: bool) -> Outcome:
        goals, room = [np.array([goal]) for goal in self.problem.goals], self._room
        if room is None:
            return self._pursue(self._scope, goals, aim, deadline, whole)[-1]

        floors, self._x = room.at_floors(self._scope, self._x)
        settled = self._pursue(floors, goals, replace(aim, rough=False), deadline.share(2), whole)[-1]
        if not settled.safe:
            return settled
        widening, self._x = room.widening(self._scope, settled.x)
        moves_taps = whole and bool((widening.lower < widening.upper)[self.problem.whole].any())
        backoffs, room_aim = [block.backoff for block in self.problem.blocks], _ROOM_AIMS[aim.rough]

        def widen(own_aim: Aim) -> list[Outcome]:
            widened = self._pursue(widening, self.problem.room_goals, own_aim, deadline, moves_taps, _GIVE)
            self.back_off(backoffs)
            return widened

        widened = widen(room_aim)
        if widened[-1].safe and (offered := room.offered_share(widening, widened[-1].x)) < _SMALL_OFFER:
            scale = max(offered, _LEAST_OFFER)
            closer = widen(replace(room_aim, first=scale * room_aim.first, last=scale * room_aim.last))
            widened = closer if closer[-1].safe else widened
        self._x = widened[-1].x if widened[-1].safe else settled.x
        if not widened[-1].safe:
            return replace(settled, status=Status.SAFE)
        return _after([settled], room.costed(self.planes, self._scope, settled, widened))

    def _pursue(
        self, scope: Scope, goals: list[Ints], aim: Aim, deadline: Deadline, whole: bool, give: float = 0.0
    ) -> list[Outcome]:
        """Make the sum of each goal's columns as small as it can be, and then the scope's own objective.

        Each of these runs first loosens the limits by `give`.
        """

        def run(own: Scope, own_aim: Aim, own_time: Deadline) -> Outcome:
            if give:
                self.back_off([block.backoff - give for block in self.problem.blocks])
            return self._minimise(own, own_aim, own_time, whole)

        strict = replace(aim, rough=False)  # a goal that only an unsafe point reaches would leave no safe one
        reached: list[Outcome] = []
        for number, goal in enumerate(goals):
            price = np.zeros(len(scope.price))
            price[goal] = _GOAL_PRICE * self.planes.master.unit
            pursued = replace(scope, price=price, cost_weight=0.0)
            reached.append(run(pursued, strict, deadline.share(len(goals) + 1 - number)))
            if not reached[-1].safe:
                return reached
            upper = scope.upper.copy()
            least = reached[-1].x[goal]
            at_stake = np.minimum(least, upper[goal] - least) if give else least  # or what is offered, if that is less
            share = ROUGH_GAP if aim.rough else _ROOM_SLACK if give else _GOAL_SLACK
            slack = np.maximum(at_stake * share, _LEAST_SLACK)
            upper[goal] = np.minimum(upper[goal], least + slack * (least > 0))
            scope = replace(scope, upper=upper)
        outcome = run(scope, aim, deadline)
        if outcome.safe and not aim.rough and scope.cost_weight:
            outcome = without_small_orders(self.planes, scope, outcome, aim, deadline)
        return [*reached, _after(reached, outcome)]

    def _minimise(self, scope: Scope, aim: Aim, deadline: Deadline, whole: bool) -> Outcome:
        def search_from(start: Floats) -> Outcome:
            if whole:
                found = OuterApproximation(self.planes, scope, aim, deadline).solve(start)
                if aim.rough and found.safe:
                    return found
                return try_near_misses(self.planes, scope, found, replace(aim, rough=False), deadline)
            return self.planes.run(scope, start, aim, deadline)

        outcome = search_from(self._x)
        if not outcome.safe:
            outcome = second_opinion(self.planes, scope, outcome, search_from, deadline, whole)
        if outcome.blocks:
            self._x = outcome.x
        return outcome


def _after(earlier: list[Outcome], outcome: Outcome) -> Outcome:
    """Return `outcome`, which is not optimal if a run that it builds on ended early."""
    finished = all(own.status is Status.OPTIMAL for own in earlier)
    return replace(outcome, status=Status.SAFE) if outcome.safe and not finished else outcome
