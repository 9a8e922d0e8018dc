"""The Gaussian kernel: its bandwidth, and the smoothed positive part of equation (40) of the paper."""

import numpy as np
from scipy.special import ndtr

from pp_drcc.arrays import Floats


def bandwidth_factor(count: int) -> float:
    """Return the rule-of-thumb bandwidth per unit of standard deviation, 1.06 M^(-1/5)."""
    return float(1.06 * count**-0.2)


def bandwidth(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's bandwidth, (rows, 1), and its derivative in the row's values."""
    deviation, slope = spread(values)
    factor = bandwidth_factor(values.shape[1])
    return factor * deviation, factor * slope


def spread(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's standard deviation (ddof=1), (rows, 1), and its derivative in the row's values.

    A spread that is only rounding noise counts as none.
    """
    freedom = max(values.shape[1] - 1, 1)
    mean = values.mean(axis=1, keepdims=True)
    centred = values - mean
    deviation = np.sqrt(np.einsum("km,km->k", centred, centred) / freedom)[:, None]
    deviation[deviation <= 1e-11 * (1 + np.abs(mean))] = 0
    return deviation, centred / np.where(deviation > 0, freedom * deviation, np.inf)


def smoothed_excess(standardised: Floats) -> tuple[Floats, Floats, Floats]:
    """Return Psi(u) / h = E[(u / h + Z)+] at `standardised` = u / h, and Psi's derivatives in u and in h."""
    below = ndtr(standardised)
    density = np.exp(-0.5 * standardised * standardised) / np.sqrt(2 * np.pi)
    return standardised * below + density, below, density
