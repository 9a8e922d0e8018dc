"""Whole values from MILPs on the cuts."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.algorithm import CuttingPlanes
from pp_drcc.solve.cutting_planes.master import Scope
from pp_drcc.solve.cutting_planes.milp import Effort, solve_cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome

_FIRST_MARGINS = 0.0065  # of the cost of the actions: two thirds of the gap, which leaves the rest to the MILP's own
_MARGIN_GROWTH = 1.4  # after a proposal that was not safe
_ROUNDS_PER_BOUND = 6  # while margins are in use
_SOLVES_AHEAD = 2  # a MILP leaves as much time as it takes, to settle what it proposes
_LEAST_ELASTIC_GAP = 1e-6  # of the price of a percent of excess


@dataclass(frozen=True)
class Proposal:
    """What one MILP gives."""

    x: Floats | None  # None if it found no point
    bound: float  # below the objective of any whole point that is safe
    is_exact: bool  # whether it had the limits as they are, without margins


class Proposer:
    """A MILP flips many decisions at once, which is where its cuts miss most. So most rounds aim inside the limits."""

    def __init__(self, planes: CuttingPlanes, scope: Scope, relaxed: Outcome, nodes: int, deadline: Deadline) -> None:
        """The oracle must still be at the end of `relaxed`. No MILP searches more than `nodes`."""
        self._planes, self._scope, self._nodes, self._deadline = planes, scope, nodes, deadline
        self._margins = _margins_per_money(planes, relaxed)
        self._budget = _FIRST_MARGINS * relaxed.action_cost  # the money that the margins may cost

    @property
    def has_margins(self) -> bool:
        """Whether some limit both binds and varies."""
        return self._margins is not None

    def propose(self, number: int, gap: float, incumbent: Outcome | None, exact: bool) -> Proposal:
        """Solve the MILP of round `number` to within `gap`. Only one without margins can raise the bound."""
        if self._margins is None or exact or not number % _ROUNDS_PER_BOUND:
            solved = self._solve(gap, incumbent, start=incumbent.x if incumbent else None)
            return Proposal(*solved, is_exact=True) if solved else Proposal(None, -np.inf, is_exact=True)
        solved = self._solve(gap, incumbent, margins=[self._budget * margin for margin in self._margins])
        if solved is None:
            self._budget /= 2
        return Proposal(solved[0] if solved else None, -np.inf, is_exact=False)

    def widen_margins(self, at_most: float) -> None:
        """Aim further inside the limits, for a cost of `at_most`."""
        self._budget = min(_MARGIN_GROWTH * self._budget, at_most)

    def least_violating(self, gap: float) -> tuple[Floats, float] | None:
        """Return the whole point that passes the cuts least, and a bound on the objective with the excess priced."""
        master = self._planes.master
        master.rescope(self._scope)
        seconds = self._deadline.part(_SOLVES_AHEAD, have_safe=False)
        effort = Effort(max(gap, _LEAST_ELASTIC_GAP * master.penalty), self._nodes, seconds)
        return solve_cuts(master, self._scope.upper, master.problem.whole, effort, elastic=True)

    def _solve(
        self, gap: float, incumbent: Outcome | None, start: Floats | None = None, margins: list[Floats] | None = None
    ) -> tuple[Floats, float] | None:
        master = self._planes.master
        master.rescope(self._scope)
        self._planes.count_iteration()
        effort = Effort(gap, self._nodes, self._deadline.part(_SOLVES_AHEAD, incumbent is not None))
        return solve_cuts(master, self._scope.upper, master.problem.whole, effort, margins=margins, start=start)


def _margins_per_money(planes: CuttingPlanes, relaxed: Outcome) -> list[Floats] | None:
    """Return margins, in proportion to each limit's deviation, that cost one unit. Without errors there are none."""
    spreads = [point.simulation.offsets.std(axis=1) for point in planes.oracle.points.values()]
    blocks = zip(planes.master.problem.blocks, relaxed.blocks, spreads, strict=True)
    price = sum(float(final.shadow / block.bands.scale @ spread) for block, final, spread in blocks)
    return [np.append(spread / price, 0.0) for spread in spreads] if price > 0 and relaxed.safe else None
