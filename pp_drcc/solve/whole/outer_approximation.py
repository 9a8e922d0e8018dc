"""Whole decisions, by outer approximation: a MILP on the cuts proposes them, and Algorithm 1 settles the rest."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.gap import GAP, Aim
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.cutting_planes.milp import Effort, solve_cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome, Status

WHOLE_GAP = 1e-2  # of the cost of the actions: the most that counts as finished
_FEW = 40
# By the most whole decisions that it serves: few are solved exactly. With many, the last percent takes all the time.
_AIMS = {
    20: Aim(1e-6, WHOLE_GAP, patience=25),
    _FEW: Aim(2e-3, WHOLE_GAP, patience=6),
    np.inf: Aim(WHOLE_GAP, WHOLE_GAP),
}
_MOST_ROUNDS = 100
_MOST_FRUITLESS_ROUNDS = 24  # in which neither the incumbent nor the bound gains
_MOST_ELASTIC_ROUNDS = 8
# Nodes per MILP. With many whole decisions, more rounds with new cuts gain more than deeper ones.
_MOST_NODES, _MOST_NODES_FOR_FEW = 300, 3000
# The allowed gap is spent on the margins and on the MILP's own gap. The rest is left for what rounding costs.
_MARGIN_SHARE, _MILP_GAP_SHARE = 0.65, 0.3
_MARGIN_GROWTH = 1.4  # per round, while there is no safe point at all
_ROUNDS_PER_BOUND = {False: 1, True: 6}  # by whether margins are in use
_GAIN = 0.1  # of the allowed gap: a bound that rises by less has not gained
_ROUNDING = 1e-9


class OuterApproximation:
    """The search over the whole decisions of one scope."""

    def __init__(self, planes: CuttingPlanes, scope: Scope, aim: Aim, deadline: Deadline) -> None:
        """`aim` is that of the continuous decisions, once the whole ones are fixed."""
        self._planes, self._master, self._whole = planes, planes.master, planes.master.problem.whole
        self._scope, self._aim, self._deadline = scope, aim, deadline
        self._nodes = _MOST_NODES_FOR_FEW if self._whole.sum() <= _FEW else _MOST_NODES
        self._tried: dict[bytes, Outcome] = {}

    def solve(self, start: Floats) -> Outcome:
        """Return the best whole schedule, with the bound that the relaxation and the MILPs prove."""
        problem = self._master.problem
        aim = next(aim for most, aim in _AIMS.items() if self._whole.sum() <= most)
        relaxed = self._planes.run(self._scope, start, Aim(GAP, self._aim.last), self._deadline.share(3))
        if not relaxed.blocks:
            return relaxed
        if problem.is_whole(relaxed.x):
            start = relaxed.x
        incumbent = self._settle(start) if problem.admits(start) and relaxed.safe else None
        incumbent = incumbent if incumbent and incumbent.safe else None
        bound, fruitless, boldness = relaxed.bound, 0, 1.0
        margins = _margins_per_money(self._planes, relaxed)

        for number in range(_MOST_ROUNDS):
            reference, share = incumbent or relaxed, aim.share(number)
            gap = share * reference.action_cost + _ROUNDING * (1 + abs(reference.objective))
            if incumbent and (incumbent.objective - bound <= gap or fruitless >= _MOST_FRUITLESS_ROUNDS):
                break
            if self._deadline.passed(incumbent is not None):
                break
            # A MILP flips many decisions at once, which is where its cuts miss most. So most rounds spend the gap
            # on margins, and only the others, which state the problem as it is, can raise the bound.
            if margins is not None and number % _ROUNDS_PER_BOUND[share >= WHOLE_GAP or not incumbent]:
                budget = boldness * _MARGIN_SHARE * WHOLE_GAP * reference.action_cost
                proposal = self._propose(gap, incumbent, [budget * margin for margin in margins])
                if proposal is None:
                    boldness /= 2
                    continue
            else:
                proposal = self._propose(gap, incumbent, None)
                if proposal is None:
                    return self._finish(incumbent, relaxed, bound) if incumbent else self._least_violating(gap)
                if proposal[1] > bound + _GAIN * gap:
                    fruitless = 0
                bound = max(bound, proposal[1])
                if incumbent and self._key(proposal[0]) in self._tried and (margins is None or share < WHOLE_GAP):
                    break  # the cuts have nothing more to learn there
            latest, fruitless = self._settle(proposal[0]), fruitless + 1
            if latest.safe and (incumbent is None or latest.objective < incumbent.objective):
                incumbent, fruitless = latest, 0
            boldness = 1.0 if incumbent else boldness * _MARGIN_GROWTH
        return self._finish(incumbent, relaxed, bound)

    def _key(self, x: Floats) -> bytes:
        return np.round(x[self._whole]).astype(np.int16).tobytes()

    def _propose(
        self, gap: float, incumbent: Outcome | None, margins: list[Floats] | None
    ) -> tuple[Floats, float] | None:
        self._master.rescope(self._scope)
        self._planes.count_iteration()
        effort = Effort(_MILP_GAP_SHARE * gap, self._nodes, self._deadline.share(2).seconds(incumbent is not None))
        start = incumbent.x if incumbent and margins is None else None
        return solve_cuts(self._master, self._scope.upper, self._whole, effort, margins=margins, start=start)

    def _settle(self, x: Floats) -> Outcome:
        """Fix the whole decisions as in `x`, and solve for the others."""
        key = self._key(x)
        if key not in self._tried:
            lower, upper = (np.where(self._whole, np.round(x), own) for own in (self._scope.lower, self._scope.upper))
            fixed = replace(self._scope, lower=lower, upper=upper)
            self._tried[key] = self._planes.run(fixed, x, self._aim, self._deadline.share(3))
        return self._tried[key]

    def _least_violating(self, gap: float) -> Outcome:
        """No whole point meets the cuts, or none was found. Return the one that passes the limits least."""
        best: Outcome | None = None
        for _ in range(_MOST_ELASTIC_ROUNDS):
            self._master.rescope(self._scope)
            effort = Effort(max(gap, 1e-6 * self._master.penalty), self._nodes, self._deadline.seconds(have_safe=False))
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


def _margins_per_money(planes: CuttingPlanes, relaxed: Outcome) -> list[Floats] | None:
    """Return margins, in proportion to each limit's deviation, that cost one unit. Without errors there are none."""
    spreads = [point.simulation.offsets.std(axis=1) for point in planes.oracle.points.values()]
    blocks = zip(planes.master.problem.blocks, relaxed.blocks, spreads, strict=True)
    price = sum(float(final.shadow / block.bands.scale @ spread) for block, final, spread in blocks)
    return [np.append(spread / price, 0.0) for spread in spreads] if price > 0 and relaxed.safe else None


def _excess(outcome: Outcome) -> float:
    return sum(float(block.excess.sum()) for block in outcome.blocks)
