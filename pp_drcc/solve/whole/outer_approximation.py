"""Whole decisions, by outer approximation: a MILP on the cuts proposes them, and Algorithm 1 settles the rest."""

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import GAP, Aim
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.cutting_planes.milp import EXCESS_PRICE
from pp_drcc.solve.cutting_planes.plain import best_plain
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.whole.candidates import Candidates
from pp_drcc.solve.whole.proposals import Proposal, Proposer
from pp_drcc.solve.whole.rounding import rounded_up
from pp_drcc.solve.whole.swaps import breakers_of, swap_breakers

# Gaps are shares of the cost of the actions.
WHOLE_GAP = 1.5e-2  # the most that counts as finished. With many breakers, the best is up to this far from the bound.
_GAP_FOR_FEW = 1e-2
_ROUNDING = 1e-9  # of the objective, for problems in which nothing is done
_GAIN = 0.1  # of the allowed gap: a bound that rises by less has not gained
_MOST_ROUNDS, _MOST_ELASTIC_ROUNDS = 100, 8
# Rounds in a row in which neither the incumbent nor the bound gains. A rough search is one of many, and has fewer.
_MOST_FRUITLESS, _MOST_FRUITLESS_IF_ROUGH = 24, 2
# The bound must show this share of the least excess to be unavoidable. A MILP has only the peaks, and loosened.
_PROOF = 0.01
_THRESHOLDS = (0.5, 0.65, 0.35)  # from which a fraction is rounded up, for the starts of the swaps
_MILP_SHARE, _MILP_SHARE_IF_ROUGH = 0.3, 0.9  # of the allowed gap, at which a MILP stops
_SOLVES_AHEAD = 3  # the relaxation gets this part of the time


@dataclass(frozen=True)
class _Plan:
    """How hard to try, for up to `most_whole` decisions."""

    most_whole: float
    aim: Aim
    nodes: int  # per MILP


# Few are solved exactly. With many, the last percent takes all the time, and new cuts gain more than deeper MILPs.
_PLANS = (
    _Plan(20, Aim(1e-6, _GAP_FOR_FEW, patience=25), nodes=3000),
    _Plan(40, Aim(2e-3, _GAP_FOR_FEW, patience=6), nodes=3000),
    _Plan(np.inf, Aim(_GAP_FOR_FEW, WHOLE_GAP, patience=2), nodes=300),
)


class OuterApproximation:
    """The search over the whole decisions of one scope."""

    def __init__(self, planes: CuttingPlanes, scope: Scope, aim: Aim, deadline: Deadline) -> None:
        """`aim` is that of the continuous decisions. A rough one may widen the gap too, but all stays safe."""
        self._planes, self._problem = planes, planes.master.problem
        self._scope, self._aim, self._deadline = scope, aim, deadline
        self._plan = next(plan for plan in _PLANS if self._problem.whole.sum() <= plan.most_whole)
        self._candidates = Candidates(planes, scope, aim, deadline)

    def solve(self, start: Floats) -> Outcome:
        """Return the best whole schedule, with the bound that the relaxation and the MILPs prove."""
        aim = Aim(max(GAP, self._aim.first), self._aim.last, rough=self._aim.rough)
        relaxed = self._planes.run(self._scope, start, aim, self._deadline.share(_SOLVES_AHEAD))
        if not relaxed.blocks:
            return relaxed
        proposer = Proposer(self._planes, self._scope, relaxed, self._plan.nodes, self._deadline)
        if relaxed.safe:
            self._find_incumbent(start, relaxed)
        bound = self._iterate(relaxed, proposer)
        least_violating = None if self._candidates.incumbent else self._least_violating(relaxed, proposer)
        if incumbent := self._candidates.incumbent:
            return self._sum_up(incumbent, relaxed, bound)
        status = Status.OUT_OF_TIME if self._deadline.passed(have_safe=False) else Status.STALLED
        return replace(least_violating or Outcome(status, self._problem.cells), iterations=self._planes.iterations)

    def _iterate(self, relaxed: Outcome, proposer: Proposer) -> float:
        """Try proposals until the incumbent is within the gap of the lower bound, and return that bound."""
        candidates, bound, last_gain = self._candidates, relaxed.bound, 0
        milp_share = _MILP_SHARE_IF_ROUGH if self._aim.rough else _MILP_SHARE
        for number in range(_MOST_ROUNDS):
            # Stop if the bounds have met, if neither has gained for long, or if time is up.
            incumbent, share = candidates.incumbent, self._share(number)
            gap = _in_money(share, incumbent or relaxed) + self._aim.spare
            if incumbent and (incumbent.objective - bound <= gap or self._is_fruitless(number - last_gain)):
                break
            if self._deadline.passed(have_safe=incumbent is not None):
                break

            # Solve a MILP on the cuts, for whole values and for the bound.
            # Margins would cost more than a small gap, and a rough search has no rounds to spare from the bound.
            exact = incumbent is not None and (share < _GAP_FOR_FEW or self._aim.rough)
            proposal = proposer.propose(number, milp_share * gap, incumbent, exact)
            if proposal.bound > bound + _GAIN * gap:
                last_gain = number
            bound = max(bound, proposal.bound)
            if self._is_exhausted(proposal, proposer.has_margins and not exact):
                break

            # Settle the other decisions for them, which adds cuts, and mend or better the breakers by swaps.
            if proposal.x is not None and not self._try(proposal.x, relaxed).safe:
                proposer.widen_margins(at_most=(incumbent.objective - bound) / 2 if incumbent else np.inf)
            if candidates.incumbent is not incumbent:
                last_gain = number + 1
        return bound

    def _find_incumbent(self, start: Floats, relaxed: Outcome) -> None:
        """Get a safe schedule before any long MILP, so that a search which runs out of time has one to return."""
        problem, candidates = self._problem, self._candidates
        if problem.is_whole(relaxed.x):
            candidates.settle(relaxed.x)
            return
        if problem.admits(start):
            candidates.settle(start)
        if (careful := rounded_up(self._planes.master, self._scope, relaxed, self._deadline)) is not None:
            candidates.settle(careful)
        if not candidates.incumbent and (plain := best_plain(self._planes, self._scope, self._deadline)) and plain.safe:
            candidates.settle(plain.x)
        for x in self._starts_of_swaps(start, relaxed):
            self._swap_from(x, relaxed)
            best, share = candidates.incumbent, max(self._aim.last, _GAP_FOR_FEW)
            if best and best.objective - relaxed.bound <= _in_money(share, best):
                break

    def _starts_of_swaps(self, start: Floats, relaxed: Outcome) -> list[Floats]:
        """Swaps end in a local optimum. With many breakers, another start is far cheaper than a MILP."""
        problem, incumbent = self._problem, self._candidates.incumbent
        nearest, *others = (np.where(problem.whole, np.floor(relaxed.x + 1 - own), relaxed.x) for own in _THRESHOLDS)
        if not problem.meets_rows(nearest):
            return [incumbent.x] if incumbent else []
        if self._plan is not _PLANS[-1]:
            return [nearest]
        earlier = [start] if start.any() and problem.admits(start) else []
        return list({x.tobytes(): x for x in [nearest, *earlier, *filter(problem.meets_rows, others)]}.values())

    def _try(self, x: Floats, relaxed: Outcome) -> Outcome:
        """Settle `x`, and what swaps make of it if it is new. Returns the outcome of `x` itself."""
        is_new, settled = x not in self._candidates, self._candidates.settle(x)
        if is_new and relaxed.safe and self._plan is _PLANS[-1]:  # for few decisions the next MILP is quicker
            self._swap_from(settled.x if settled.safe else x, relaxed)
        return settled

    def _swap_from(self, x: Floats, relaxed: Outcome) -> None:
        if breakers_of(self._problem).any() and not self._deadline.passed(self._candidates.incumbent is not None):
            self._candidates.settle(swap_breakers(self._problem, self._scope, x, relaxed, self._deadline.share(2)))

    def _share(self, number: int) -> float:
        """Return the gap that is good enough in round `number`."""
        aim = self._plan.aim
        if not self._aim.rough:
            return aim.share(number)
        return max(self._aim.last, aim.last if self._plan is _PLANS[-1] else aim.share(number))

    def _is_fruitless(self, rounds: int) -> bool:
        return rounds >= (_MOST_FRUITLESS_IF_ROUGH if self._aim.rough else _MOST_FRUITLESS)

    def _is_exhausted(self, proposal: Proposal, margins_follow: bool) -> bool:
        """Say whether the cuts have nothing more to offer: they leave no whole point, or one that has been tried."""
        return proposal.is_exact and (proposal.x is None or (proposal.x in self._candidates and not margins_follow))

    def _least_violating(self, relaxed: Outcome, proposer: Proposer) -> Outcome | None:
        """Return the whole point that passes the limits least, unless the MILPs leave open whether one is safe."""
        tried, bound = [], -np.inf
        for _ in range(_MOST_ELASTIC_ROUNDS):
            if (solved := proposer.least_violating(_in_money(self._plan.aim.first, relaxed))) is None:
                break
            is_repeat, bound = solved[0] in self._candidates, max(bound, solved[1])
            if (latest := self._candidates.settle(solved[0])).blocks:
                tried.append(latest)
            if latest.safe or (is_repeat and tried):
                break
        if (least := min(tried, key=self._priced_excess, default=None)) is None or not relaxed.safe:
            return least
        return least if bound - least.objective >= _PROOF * self._priced_excess(least) else None

    def _priced_excess(self, outcome: Outcome) -> float:
        """Return what a MILP would charge for the limits that an outcome passes."""
        blocks = zip(self._problem.blocks, outcome.blocks, strict=True)
        percent = sum(float(final.excess @ block.bands.scale) for block, final in blocks)
        return EXCESS_PRICE * self._planes.master.penalty * percent

    def _sum_up(self, incumbent: Outcome, relaxed: Outcome, bound: float) -> Outcome:
        finished = incumbent.objective - bound <= _in_money(self._plan.aim.last, incumbent)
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
            solver=self._planes.master.solver,
        )


def _in_money(share: float, outcome: Outcome) -> float:
    """Return the gap of `share` at an outcome."""
    return share * outcome.action_cost + _ROUNDING * (1 + abs(outcome.objective))
