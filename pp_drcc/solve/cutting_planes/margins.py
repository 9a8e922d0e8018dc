"""Aiming slightly inside the limits. Without that, iterates approach from the unsafe side and never arrive."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.solve.cutting_planes.master import Master


def safety_margins(master: Master, factor: float, budget: float) -> list[Floats]:
    """Return, per block and function, `factor` times what its cuts have lately missed, as far as `budget` pays."""
    if master.excess > 0:  # a margin would only add to an excess that cannot be avoided
        return [np.zeros(len(pool.miss)) for pool in master.pools]
    margins = [np.append(factor * pool.miss[:COST], 0.0) for pool in master.pools]
    price = sum(pool.dual @ margin[pool.function] for pool, margin in zip(master.pools, margins, strict=True))
    return margins if price <= budget else [budget / price * margin for margin in margins]
