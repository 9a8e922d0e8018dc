"""What the screening knows of the horizon, and a few periods that stand for all of it."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.grid.elements import Elements


@dataclass(frozen=True)
class Conditions:
    """The operating conditions over the horizon: forecasts, errors, prices and exchange limits."""

    elements: Elements  # the study's, the unsupplied ones too
    demand: Complexes  # (periods, elements) MVA at the forecast; generation is negative, out of service is zero
    spread: Floats  # (periods, elements) MW: the error's deviation times the risk's safety factor
    common: float  # 0 to 1: the errors' mean correlation
    cut_price: Floats  # (periods, elements) net cost per MWh of cutting each
    max_ratio: Floats  # (elements,) the share that may be cut
    energy_price: Floats  # (periods,) per MWh of losses
    hours: float  # of one period
    max_import: dict[tuple[str, int], Floats]  # (periods,) MW by the slack's table and index; absent is no limit
    max_export: dict[tuple[str, int], Floats]
    slack_vm_pu: dict[tuple[str, int], Floats]  # absent is the net's own


def representative_periods(conditions: Conditions, most: int) -> dict[int, float]:
    """Return at most `most` periods, three or more, each with the hours that it stands for.

    Limits bind first at the highest and the lowest total demand, so those two stand for themselves. The others
    are grouped by likeness, and the most typical of each group stands for it.
    """
    count = len(conditions.demand)
    if count <= most:
        return dict.fromkeys(range(count), conditions.hours)
    exchange_limits = [
        limits[slack] for limits in (conditions.max_import, conditions.max_export) for slack in sorted(limits)
    ]
    # Rounded to a watt, so that the order of the sum settles no tie.
    total = conditions.demand.real.sum(axis=1).round(6)
    lowest, *others, highest = np.argsort(total, kind="stable").tolist()
    traits = np.column_stack([total, conditions.demand.real, *exchange_limits])[others]
    traits = np.where(np.isfinite(traits), traits, np.abs(total).max())

    distances = [_distance(traits, traits.mean(axis=0))]
    while len(distances) < most - 2:
        farthest = np.min(distances, axis=0).argmax()
        distances.append(_distance(traits, traits[farthest]))
    group = np.argmin(distances, axis=0)

    hours = {lowest: conditions.hours, highest: conditions.hours}
    for label in np.unique(group):
        members = np.flatnonzero(group == label)
        typical = members[_distance(traits[members], traits[members].mean(axis=0)).argmin()]
        hours[others[typical]] = conditions.hours * len(members)
    return hours


def _distance(traits: Floats, centre: Floats) -> Floats:
    return np.asarray(np.linalg.norm(traits - centre, axis=1).round(6))
