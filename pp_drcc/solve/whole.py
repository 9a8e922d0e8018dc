"""Whole decisions, by outer approximation: a MILP on the cuts proposes them, and Algorithm 1 settles the rest."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.solve.algorithm import CuttingPlanes
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.gap import GAP, Aim
from pp_drcc.solve.master import Scope
from pp_drcc.solve.milp import Effort, solve_cuts
from pp_drcc.solve.oracle import SAFE_EXCESS
from pp_drcc.solve.outcome import Outcome, Status

WHOLE_GAP = 1e-2  # of the cost of the actions: the most that counts as finished
# Few whole decisions are first solved as good as exactly. With many, the last percent would take most of the time.
_FEW = 64
_EXACT_AIM, _USUAL_AIM = Aim(1e-5, WHOLE_GAP, patience=12), Aim(WHOLE_GAP, WHOLE_GAP)
_MOST_ROUNDS = 60
_MOST_FRUITLESS_ROUNDS = 4  # in which neither the incumbent nor the bound gains
_MOST_NODES = 2000  # per round; the stock cases that end at all end within a few hundred
_MILP_GAP_SHARE = 0.5  # of the allowed gap; the cuts' error takes the rest
_ROUNDING = 1e-9


class OuterApproximation:
    """The search over the whole decisions of one scope."""

    def __init__(self, planes: CuttingPlanes, scope: Scope, aim: Aim, deadline: Deadline) -> None:
        """`aim` is that of the continuous decisions, once the whole ones are fixed."""
        self._planes, self._master, self._whole = planes, planes.master, planes.master.problem.whole
        self._scope, self._aim, self._deadline = scope, aim, deadline
        self._tried: dict[bytes, Outcome] = {}
        self._margins: list[Floats] = [np.zeros(len(pool.miss)) for pool in self._master.pools]

    def solve(self, start: Floats) -> Outcome:
        """Return the best whole schedule, with the bound that the relaxation and the MILPs prove."""
        problem, exact = self._master.problem, self._whole.sum() <= _FEW
        self._master.drops_idle_cuts = True
        relaxed = self._planes.run(self._scope, start, Aim(GAP, self._aim.last), self._deadline.share(3))
        if not relaxed.blocks:
            return relaxed
        self._master.drops_idle_cuts = False  # a proposal that was cut off must not come back
        if problem.is_whole(relaxed.x):
            start = relaxed.x
        incumbent = self._settle(start) if problem.admits(start) and relaxed.safe else None
        incumbent = incumbent if incumbent and incumbent.safe else None
        bound, latest, fruitless = relaxed.bound, relaxed, 0

        for number in range(_MOST_ROUNDS):
            reference = incumbent or relaxed
            share = (_EXACT_AIM if exact else _USUAL_AIM).share(number)
            gap = share * reference.action_cost + _ROUNDING * (1 + abs(reference.objective))
            if incumbent and incumbent.objective - bound <= gap:
                break
            if self._deadline.passed(incumbent is not None) or (incumbent and fruitless >= _MOST_FRUITLESS_ROUNDS):
                break
            cautious = not latest.safe and number % 2 == 1
            proposal = self._propose(gap, incumbent, cautious)
            if proposal is None:
                if cautious:
                    continue
                if incumbent is None:
                    return self._least_violating(gap)
                break
            x, proven = proposal
            gained = not cautious and proven > bound + 0.1 * gap
            if not cautious:  # with margins the MILP bounds another problem
                bound = max(bound, proven)
            known = self._key(x) in self._tried
            latest = self._settle(x)
            if latest.safe and (incumbent is None or latest.objective < incumbent.objective):
                incumbent, gained = latest, True
            elif known and latest.safe and not cautious:
                break  # the cuts have nothing more to learn there
            fruitless = 0 if gained else fruitless + 1
        return self._finish(incumbent, relaxed, bound)

    def _key(self, x: Floats) -> bytes:
        return np.round(x[self._whole]).astype(np.int16).tobytes()

    def _propose(self, gap: float, incumbent: Outcome | None, cautious: bool) -> tuple[Floats, float] | None:
        self._master.rescope(self._scope)
        self._planes.count_iteration()
        return solve_cuts(
            self._master,
            self._scope.upper,
            self._whole,
            Effort(_MILP_GAP_SHARE * gap, _MOST_NODES, self._deadline.share(2).seconds(incumbent is not None)),
            margins=self._margins if cautious else None,
            start=incumbent.x if incumbent else None,
        )

    def _settle(self, x: Floats) -> Outcome:
        """Fix the whole decisions as in `x`, and solve for the others. An excess that remains becomes a margin."""
        key = self._key(x)
        if key not in self._tried:
            lower, upper = (np.where(self._whole, np.round(x), own) for own in (self._scope.lower, self._scope.upper))
            fixed = replace(self._scope, lower=lower, upper=upper)
            self._tried[key] = self._planes.run(fixed, x, self._aim, self._deadline.share(3))
        outcome = self._tried[key]
        for margin, pool, block in zip(self._margins, self._master.pools, outcome.blocks, strict=False):
            excess = block.excess * pool.block.bands.scale
            margin[:COST] = np.where(excess > 0, margin[:COST] + excess + SAFE_EXCESS, margin[:COST])
        return outcome

    def _least_violating(self, gap: float) -> Outcome:
        """No whole point meets the cuts, or none was found. Return the one that passes the limits least."""
        best: Outcome | None = None
        for _ in range(_MOST_FRUITLESS_ROUNDS):
            self._master.rescope(self._scope)
            effort = Effort(max(gap, 1e-6 * self._master.penalty), _MOST_NODES, self._deadline.seconds(have_safe=False))
            proposal = solve_cuts(self._master, self._scope.upper, self._whole, effort, elastic=True)
            if proposal is None or (self._key(proposal[0]) in self._tried and best is not None):
                break
            latest = self._settle(proposal[0])
            if latest.safe:
                return replace(latest, status=Status.SAFE, bound=-np.inf)
            if latest.blocks and (best is None or _excess(latest) < _excess(best)):
                best = latest
        return self._nothing() if best is None else replace(best, iterations=self._planes.iterations)

    def _nothing(self) -> Outcome:
        status = Status.OUT_OF_TIME if self._deadline.passed(have_safe=False) else Status.STALLED
        return Outcome(status, self._master.problem.cells, iterations=self._planes.iterations)

    def _finish(self, incumbent: Outcome | None, relaxed: Outcome, bound: float) -> Outcome:
        if incumbent is None:
            return self._nothing()
        gap = incumbent.objective - bound
        finished = gap <= WHOLE_GAP * incumbent.action_cost + _ROUNDING * (1 + abs(incumbent.objective))
        # With every cut fixed no limit has a price. The relaxation then says what each is worth.
        blocks = tuple(
            own if own.shadow.any() else replace(own, shadow=free.shadow, side=free.side, by_demand=free.by_demand)
            for own, free in zip(incumbent.blocks, relaxed.blocks, strict=True)
        )
        return replace(
            incumbent,
            status=Status.OPTIMAL if finished else Status.SAFE,
            blocks=blocks,
            bound=min(bound, incumbent.objective),
            iterations=self._planes.iterations,
            solver=self._master.solver,
        )


def _excess(outcome: Outcome) -> float:
    return sum(float(block.excess.sum()) for block in outcome.blocks)
