"""Aiming slightly inside the limits. Without that, iterates approach from the unsafe side and never arrive."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.solve.master import Master

_MOST_RAISED = 10.0  # a limit without a dual has no price to hold its margin in check


def safety_margins(master: Master, factor: float, budget: float, least: float = 0.0) -> list[Floats]:
    """Return, per block and function, `factor` times what its cuts have lately missed, as far as `budget` pays.

    Margins that cost less than `least` are raised towards that, since one limit in many is always missed by more.
    """
    if master.excess > 0:  # a margin would only add to an excess that cannot be avoided
        return [np.zeros(len(pool.miss)) for pool in master.pools]
    margins = [np.append(factor * pool.miss[:COST], 0.0) for pool in master.pools]
    price = sum(pool.dual @ margin[pool.function] for pool, margin in zip(master.pools, margins, strict=True))
    if not price:
        return margins
    scale = min(np.clip(price, least, budget) / price, _MOST_RAISED)
    return [scale * margin for margin in margins]
