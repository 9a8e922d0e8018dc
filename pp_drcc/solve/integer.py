"""Integer variables, by outer approximation: a MILP on the cuts proposes them, and the bundle method settles the rest.

They are the breakers, cap steps, taps and hours of a rota, and the choice between charging and discharging.
"""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.uniform import SHARES
from pp_drcc.solve import settings
from pp_drcc.solve.bundle import Bundle
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.duals import priced_as
from pp_drcc.solve.oracle import Scope
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.restart import best_uniform, may_be_local_minimum
from pp_drcc.solve.settings import NO_DECISION, SOLVES_AHEAD, Aim
from pp_drcc.solve.solvers.backend import Effort
from pp_drcc.solve.swaps import swap_breakers


class OuterApproximation:
    """The search over the integer variables of one scope. A *candidate* is a point at which they are integral."""

    def __init__(self, bundle: Bundle, scope: Scope, aim: Aim, deadline: Deadline) -> None:
        """`aim` is that of the continuous decisions. A rough one may widen the gap too, but all stays safe."""
        self._bundle, self._problem, self._scope, self._aim, self._deadline = (
            bundle,
            bundle.problem,
            scope,
            aim,
            deadline,
        )
        self._free = self._problem.integer & (scope.lower < scope.upper)
        self._count = int(self._free.sum())
        self._gap, self._nodes = next(own for most, own in settings.INTEGER_EFFORT.items() if self._count <= most)
        if not self._count:
            self._gap = replace(self._gap, first=aim.last, last=aim.last)
        self._tried: dict[bytes, Outcome] = {}
        self._incumbent: Outcome | None = None  # the cheapest candidate that is safe

    def solve(self, start: Floats) -> Outcome:
        """Return the best schedule, with the bound that the relaxation and the MILPs prove."""
        problem, bundle, aim = self._problem, self._bundle, self._aim
        if self._count:
            aim = replace(aim, first=max(settings.GAP, aim.first), last=max(settings.GAP, aim.last), patience=0)
        time = self._deadline.share(SOLVES_AHEAD) if self._count else self._deadline
        relaxed = bundle.minimise(self._scope, start, aim, time)
        if not relaxed.blocks or (not self._count and not problem.overlapping(relaxed.x).any()):
            return relaxed
        if relaxed.safe:
            self._find_incumbent(start, relaxed)
        bound, best = self._iterate(relaxed), self._incumbent
        if best is not None:
            finished = best.objective - bound <= _in_money(self._gap.last, best)
            # With all that is shed fixed, no limit has a price. The relaxation then says what each is worth.
            best = priced_as(best, relaxed, only_where_unpriced=True) if relaxed.safe else best
            return replace(best, status=Status.OPTIMAL if finished else Status.SAFE, bound=min(bound, best.objective))
        if (least := self._least_violating()) and (not relaxed.safe or self._is_proven(least, bound)):
            return least
        status = Status.OUT_OF_TIME if self._deadline.passed(have_safe=False) else Status.STALLED
        return replace(bundle.sum_up(status, self._scope, None), bound=relaxed.bound)

    def _least_violating(self) -> Outcome | None:
        settled = (own for own in self._tried.values() if own.blocks)
        return min(settled, key=lambda own: own.violation.sum(), default=None)

    def _is_proven(self, least: Outcome, bound: float) -> bool:
        """Say whether the bound shows some of the least violation to be unavoidable. A MILP sees only its peaks."""
        if may_be_local_minimum(self._problem, least):
            return False
        penalty = settings.MILP_PENALTY * self._bundle.master.penalty
        return bool(bound - least.objective >= settings.ROUGH_GAP * penalty * least.violation.sum())

    def _iterate(self, relaxed: Outcome) -> float:
        """Try proposals until the incumbent is within the gap of the lower bound, and return that bound."""
        bound, last_gain, hurried = relaxed.bound if relaxed.safe else -np.inf, 0, self._aim.is_hurried
        most_rounds = self._most_rounds(relaxed)
        for number in range(settings.MOST_ITERATIONS):
            # Stop if the bounds have met, if neither has gained for long, or if time is up.
            incumbent = self._incumbent
            gap = _in_money(self._share(number), incumbent or relaxed)
            if incumbent and incumbent.objective - bound <= gap:
                break
            if number >= (most_rounds if incumbent or not relaxed.safe else self._gap.rounds):
                break
            patience = settings.MOST_FRUITLESS[hurried]
            if hurried and not incumbent:
                if (least := self._least_violating()) and self._is_proven(least, bound):
                    break
                patience *= settings.WITHOUT_INCUMBENT
            if number - last_gain >= patience or self._deadline.passed(have_safe=incumbent is not None):
                break

            # Solve a MILP on the cuts, for a candidate and for the bound. No cut may claim too much at the incumbent.
            if incumbent and (trial := self._bundle.evaluate(self._scope, incumbent.x)):
                self._bundle.cuts.downshift(trial)
            x, proven = self._propose(self._scope, settings.MILP_SHARE[hurried] * gap, relaxed)
            if incumbent and proven > bound + settings.MILP_SHARE[False] * gap / 3:
                last_gain = number
            bound = max(bound, proven) if incumbent else proven
            if x is None or self._key(x) in self._tried or (incumbent and incumbent.objective - bound <= gap):
                break

            # Settle the other decisions for it, which adds cuts, and mend or better the breakers by swaps.
            settled = self._settle(x)
            if relaxed.safe and self._count > settings.MANY_INTEGERS:  # for fewer the next MILP is quicker
                self._swap_from(settled.x if settled.safe else x, relaxed)
            if self._incumbent and self._incumbent is not incumbent:
                last_gain, bound = number + 1, bound if incumbent else min(relaxed.bound, self._incumbent.bound)
        return bound

    def _most_rounds(self, relaxed: Outcome) -> float:
        """Return how many MILPs may follow, once a schedule is safe or the relaxation has shown that none is."""
        if not relaxed.safe:  # they only look for the least violation
            return 1 if self._aim.is_hurried else settings.ROUNDS_WITHOUT_SCHEDULE
        if not self._aim.polished:
            return 0
        if self._count <= settings.FEW_INTEGERS:
            return self._gap.rounds
        is_swapped = bool(self._scope.cost_weight and self._problem.breakers.any())
        return min(self._gap.rounds, self._aim.rounds + (not is_swapped))

    def _share(self, number: int) -> float:
        """Return the gap that is good enough in round `number`."""
        if not self._aim.is_hurried:
            return self._gap.share(number)
        return max(self._aim.last, self._gap.last)

    def _propose(self, scope: Scope, gap: float, relaxed: Outcome) -> tuple[Floats | None, float]:
        """Return the best candidate by the cuts, if the MILP finds one, and a lower bound on all candidates.

        A cut that lies too high is found out by the points near it, and integer variables jump. So where few binary
        ones are all there is, each limit is loosened by as much as its cuts have been seen to be wrong, and the
        candidates that have been tried are excluded.
        """
        problem, bundle, incumbent = self._problem, self._bundle, self._incumbent
        pairs = problem.exclusive[: settings.MOST_PAIRS * (len(problem.exclusive) <= settings.MOST_PAIRS)]
        tried: list[Outcome] = []
        if (
            0 < self._count <= settings.FEW_INTEGERS
            and (scope.upper[problem.integer] <= 1).all()
            and not len(pairs)
            and not (self._aim.is_hurried and incumbent)
            and relaxed.safe
        ):
            tried = list(self._tried.values())
            scope = replace(scope, backoff=scope.backoff - bundle.cuts.overclaim * ~problem.is_cost)
        excluded = np.reshape([own.x for own in tried], (-1, len(scope.price)))
        effort = Effort(gap, self._nodes, self._deadline.part(SOLVES_AHEAD, incumbent is not None))
        if incumbent is None:
            effort = replace(effort, gap=max(gap, settings.FLOW_NOISE * bundle.master.penalty))
        bundle.count_iteration()
        x, bound = bundle.master.solve_integer(scope, effort, pairs, excluded, incumbent.x if incumbent else None)
        penalty = settings.MILP_PENALTY * bundle.master.penalty
        of_tried = (
            own.bound if own.safe or not own.blocks else own.objective + penalty * own.violation.sum()
            for own in tried
            if own.safe or not own.blocks or not incumbent
        )
        return x, min([bound, *of_tried])

    def _find_incumbent(self, start: Floats, relaxed: Outcome) -> None:
        """Get a safe schedule before any long MILP, so that a search which runs out of time has one to return."""
        problem, x = self._problem, relaxed.x
        if problem.is_integral(x):
            self._settle(x)
            return
        if problem.admits(start) and start.any():
            self._settle(start)
        nearest = np.where(problem.integer, x.round(), x)
        if self._count <= settings.FEW_INTEGERS and problem.curved.any() and problem.meets_rows(nearest):
            self._settle(nearest)  # before cuts from afar can rule it out, which with caps they may do wrongly
        # Opening every breaker that the relaxation opens at all is nearly always safe.
        below, above = np.floor(x + NO_DECISION), np.ceil(x - NO_DECISION) + 0.0
        careful = np.where(problem.breakers, above, nearest)
        careful[problem.objectives] = self._scope.upper[problem.objectives]
        if problem.meets_rows(careful):
            self._settle(careful)
        else:  # a small MILP chooses among the neighbouring integers, with those breakers open if the rows allow it
            for lowest in (np.where(problem.breakers, above, below), below):
                pairs = (lowest, self._scope.lower), (above, self._scope.upper)
                lower, upper = (np.where(problem.integer, *pair) for pair in pairs)
                nearby = replace(self._scope, lower=lower, upper=upper)
                if (found := self._propose(nearby, _in_money(settings.INTEGER_GAP, relaxed), relaxed)[0]) is not None:
                    self._settle(found)
                    break
        if (
            not self._incumbent
            and (uniform := best_uniform(self._bundle, self._scope, SHARES, self._deadline))
            and uniform.safe
        ):
            self._settle(uniform.x)
        for x in self._starts_of_swaps(start, relaxed):
            best, share = self._incumbent, max(self._aim.last, settings.ROUGH_GAP)
            if best and best.objective - relaxed.bound <= _in_money(share, best):
                break
            self._swap_from(x, relaxed)

    def _starts_of_swaps(self, start: Floats, relaxed: Outcome) -> list[Floats]:
        """Swaps end in a local optimum. With many breakers, another start is far cheaper than a MILP."""
        problem, x = self._problem, relaxed.x
        nearest, *others = (np.where(problem.integer, np.floor(x + 1 - own), x) for own in settings.ROUNDING_THRESHOLDS)
        if not problem.meets_rows(nearest):
            return [self._incumbent.x] if self._incumbent else []
        if self._count <= settings.MANY_INTEGERS:
            return [nearest]
        earlier = [start] if start.any() and problem.admits(start) else []
        return list({own.tobytes(): own for own in [nearest, *earlier, *filter(problem.meets_rows, others)]}.values())

    def _swap_from(self, x: Floats, relaxed: Outcome) -> None:
        if (
            self._problem.breakers.any()
            and self._scope.cost_weight
            and not self._deadline.passed(self._incumbent is not None)
        ):
            self._settle(swap_breakers(self._problem, self._scope, x, relaxed, self._deadline.share(SOLVES_AHEAD)))

    def _settle(self, x: Floats) -> Outcome:
        """Fix the integer variables as in `x`, and solve for the others. That also adds cuts.

        Wherever a battery would charge and discharge at once, it keeps only the direction of its net power.
        """
        problem, key, candidate = self._problem, self._key(x), x
        if key in self._tried:
            return self._tried[key]
        lower, upper = (np.where(problem.integer, x.round(), own) for own in (self._scope.lower, self._scope.upper))
        aim, time = self._aim.safe(), self._deadline.share(SOLVES_AHEAD)
        if self._incumbent:  # with a safe schedule in hand, a candidate that has none gets no extra time
            aim, time = replace(aim, cutoff=self._incumbent.objective), replace(time, hard=self._deadline.soft)
        closing = (x[problem.exclusive] > NO_DECISION).any(axis=1) if not self._count else problem.overlapping(x)
        while True:
            pairs = problem.exclusive[closing]
            upper = upper.copy()
            upper[pairs[np.arange(len(pairs)), (x * problem.worth)[pairs].argmin(axis=1)]] = 0
            latest = self._bundle.minimise(replace(self._scope, lower=lower, upper=upper), x, aim, time)
            if not latest.safe or not (closing := problem.overlapping(x := latest.x)).any():
                break
        self._tried[key] = latest if latest.blocks else replace(latest, x=candidate)
        if latest.safe and (self._incumbent is None or latest.objective < self._incumbent.objective):
            self._incumbent = latest
        return latest

    def _key(self, x: Floats) -> bytes:
        acting = x[self._problem.exclusive] > NO_DECISION
        return x[self._problem.integer].round().astype(np.int16).tobytes() + acting.tobytes()


def _in_money(share: float, outcome: Outcome) -> float:
    """Return the gap of `share` at an outcome."""
    return share * outcome.action_cost + settings.COST_NOISE * (1 + abs(outcome.objective))
