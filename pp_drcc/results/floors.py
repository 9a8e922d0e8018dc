"""The floors that would do, where those of the envelopes cannot all be met."""

from dataclasses import replace

import numpy as np

from pp_drcc.actions import rounding
from pp_drcc.actions.envelope import SIDES, Envelope, limits_of
from pp_drcc.solve.deadline import Deadline, now
from pp_drcc.solve.running.tasks import solve_study
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study

_SAFETY = 0.99  # of the floor that is found, so that the next solve has room for its own tolerances
_ALL_MET = 1 - 1e-6


def advise_on_floors(study: Study, periods: list[int], options: Options) -> list[str]:
    """Solve `periods` with the floors as maxima. Return a sentence if lower floors give a schedule."""
    (envelope,) = (action for action in study.actions if isinstance(action, Envelope))
    if not envelope.floor.any():
        return []
    actions = tuple(envelope.seeking_floors() if action is envelope else action for action in study.actions)
    with Solvers(options.solver) as solvers:
        deadline = Deadline.after(now(), options.time_limit)
        outcomes = solve_study(replace(study.select(periods), actions=actions), options, solvers, deadline)
    if not all(outcome.safe for outcome in outcomes):
        return []

    share = np.ones(envelope.floor.shape)  # the least that any site in each one's feeder gets of its floor
    for outcome in outcomes:
        for (_, number), block in zip(outcome.cells, outcome.blocks, strict=True):
            members = study.grid.feeders[number].members
            floor, limit = envelope.floor[:, members], limits_of(block.dispatch, np.arange(len(members)))
            least = (limit[floor > 0] / floor[floor > 0]).min(initial=1.0)
            share[:, members] = np.minimum(share[:, members], least)
    advice = []
    for side, floor, own in zip(SIDES, envelope.floor, share, strict=True):
        enough = np.where((floor > 0) & (own < _ALL_MET), _SAFETY * own * floor, np.nan)
        for mw in np.unique(enough[~np.isnan(enough)]):
            advice.append(
                f"min_{side}_mw = {rounding.down(1000 * mw) / 1000:g} on {study.grid.elements.named(enough == mw)}"
            )
    return [f"The envelopes' floors cannot all be met. These would do: {'; '.join(advice)}."] if advice else []
