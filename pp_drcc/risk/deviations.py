"""A risk level as a number of standard deviations, if the values were Gaussian and far from one of their bounds."""

import math

from scipy.special import ndtri


def deviations(method: str, epsilon: float) -> float:
    """Return how many deviations from its mean a limit must lie."""
    if method == "moment":
        return math.sqrt((1 - epsilon) / epsilon)  # Cantelli's bound
    return math.exp(-(float(ndtri(epsilon)) ** 2) / 2) / math.sqrt(2 * math.pi) / epsilon  # the normal CVaR


def moment_epsilon(distance: float) -> float:
    """Return the epsilon at which `moment` keeps a limit `distance` deviations from the mean."""
    return 1 / (1 + distance**2)
