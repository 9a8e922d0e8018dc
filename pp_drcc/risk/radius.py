"""The rule behind `tau="auto"`."""

import numpy as np

from pp_drcc.arrays import Floats

_Z = 1.645  # the normal quantile of a one-sided 95 % bound
_MOST_CORRELATION = 0.95


def auto_tau(series: Floats) -> float:
    """Return z^2 / n, where n is the number of independent samples that `series` (samples,) is worth.

    The worst mean over the ball is mean + sqrt(tau * variance), which at this radius is the usual upper
    confidence bound of a mean. With a lag-one correlation r, n = M (1 - r) / (1 + r).
    """
    centred = series - series.mean()
    variation = float(centred @ centred)
    correlation = float(np.clip(centred[1:] @ centred[:-1] / variation, 0, _MOST_CORRELATION)) if variation else 0.0
    return _Z**2 / max(len(series) * (1 - correlation) / (1 + correlation), 1.0)
