"""A risk level as a number of standard deviations, if the values were Gaussian and far from one of their bounds."""

import math

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

_WIDEST_QUANTILE = 4.75  # that of a risk of one in a million, which no set of samples can tell from none


def deviations(method: str, epsilon: float) -> float:
    """Return how many deviations from its mean a limit must lie."""
    if method == "moment":
        return math.sqrt((1 - epsilon) / epsilon)  # Cantelli's bound
    return _normal_cvar(-float(ndtri(epsilon)))


def epsilon_of(method: str, distance: float) -> float:
    """Return the epsilon for which `deviations` gives `distance`."""
    if method == "moment":
        return 1 / (1 + distance**2)
    within = min(max(distance, _normal_cvar(-_WIDEST_QUANTILE)), _normal_cvar(_WIDEST_QUANTILE))
    return float(ndtr(-brentq(lambda quantile: _normal_cvar(quantile) - within, -_WIDEST_QUANTILE, _WIDEST_QUANTILE)))


def _normal_cvar(quantile: float) -> float:
    return math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / float(ndtr(-quantile))
