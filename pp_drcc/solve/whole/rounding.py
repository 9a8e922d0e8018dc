"""From the relaxation's fractions to whole values nearby."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.solve.cutting_planes.master import Master, Scope
from pp_drcc.solve.cutting_planes.milp import Effort, solve_cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome
from pp_drcc.solve.whole.swaps import breakers_of

_NOISE = 1e-6  # what the LP leaves of a whole value
_MOST_NODES, _GAP = 50, 0.02  # of the cost of the actions: it need only be a start
_SOLVES_AHEAD = 4


def rounded_up(master: Master, scope: Scope, relaxed: Outcome, deadline: Deadline) -> Floats | None:
    """Open every breaker that the relaxation opens at all, which is nearly always safe, and round the rest.

    Where that breaks a row, a small MILP chooses among the whole values next to the relaxation's. None means that
    it finds none.
    """
    problem, x = master.problem, relaxed.x
    below, above = np.floor(x + _NOISE), np.ceil(x - _NOISE) + 0.0
    breakers = breakers_of(problem)
    rounded = np.where(breakers, above, np.where(problem.whole, np.round(x), x))
    if problem.meets_rows(rounded):
        return rounded
    for lowest in (np.where(breakers, above, below), below)[: 1 + breakers.any()]:
        lower, upper = np.where(problem.whole, lowest, scope.lower), np.where(problem.whole, above, scope.upper)
        master.rescope(replace(scope, lower=lower, upper=upper))
        effort = Effort(_GAP * relaxed.action_cost, _MOST_NODES, deadline.part(_SOLVES_AHEAD, have_safe=False))
        if solved := solve_cuts(master, upper, problem.whole, effort, elastic=True):
            return solved[0]
    return None
