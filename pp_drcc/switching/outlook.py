"""What the screening knows of the horizon, and a few periods that stand for all of it."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats


@dataclass(frozen=True)
class Outlook:
    """Forecasts, errors and prices. Elements are those of `read_elements`, the unsupplied ones too."""

    demand: Complexes  # (periods, elements) MVA at the forecast; generation is negative, out of service is zero
    spread: Floats  # (periods, elements) MW: the error's deviation times the risk's safety factor
    common: float  # 0 to 1: the errors' mean correlation
    cut_price: Floats  # (periods, elements) net cost per MWh of cutting each
    max_ratio: Floats  # (elements,) the share that may be cut
    energy_price: Floats  # (periods,) per MWh of losses
    hours: float  # of one period
    max_import: dict[tuple[str, int], Floats]  # (periods,) MW by the slack's table and index; absent is no limit
    max_export: dict[tuple[str, int], Floats]


def representative_periods(outlook: Outlook, most: int) -> dict[int, float]:
    """Return at most `most` periods, three or more, each with the hours that it stands for.

    Limits bind first at the highest and the lowest total demand, so those two stand for themselves. The others
    are grouped by likeness, and the most typical of each group stands for it.
    """
    count = len(outlook.demand)
    if count <= most:
        return dict.fromkeys(range(count), outlook.hours)
    exchange_limits = [limits[slack] for limits in (outlook.max_import, outlook.max_export) for slack in sorted(limits)]
    # Rounded to a watt, so that the order of the sum settles no tie.
    total = outlook.demand.real.sum(axis=1).round(6)
    lowest, *others, highest = np.argsort(total, kind="stable").tolist()
    traits = np.column_stack([total, outlook.demand.real, *exchange_limits])[others]
    traits = np.where(np.isfinite(traits), traits, np.abs(total).max())

    distances = [_distance(traits, traits.mean(axis=0))]
    while len(distances) < most - 2:
        farthest = np.min(distances, axis=0).argmax()
        distances.append(_distance(traits, traits[farthest]))
    group = np.argmin(distances, axis=0)

    hours = {lowest: outlook.hours, highest: outlook.hours}
    for label in np.unique(group):
        members = np.flatnonzero(group == label)
        typical = members[_distance(traits[members], traits[members].mean(axis=0)).argmin()]
        hours[others[typical]] = outlook.hours * len(members)
    return hours


def _distance(traits: Floats, centre: Floats) -> Floats:
    return np.asarray(np.linalg.norm(traits - centre, axis=1).round(6))
