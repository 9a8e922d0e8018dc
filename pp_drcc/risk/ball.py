"""The modified chi-square ball of sample weights, equation (35) of the paper."""

import math

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.compiled import as_compiled, compiled, inner, summed


def worst_weights(losses: Floats, tau: float) -> Floats:
    """Return the weights in the ball of radius `tau` that maximise the mean of each row of `losses`.

    While all weights stay positive, that mean is mean + sqrt(tau * variance). Otherwise the same form
    holds on the samples that keep a weight, and dropping the negative ones until none is left finds them.
    """
    weights = np.empty(losses.shape)
    _fill_rows(as_compiled(losses), float(tau), weights)
    return weights


@compiled
def _fill_rows(losses: Floats, tau: float, weights: Floats) -> None:
    for row in range(len(losses)):
        fill_worst_weights(losses[row], tau, weights[row])


@inner
def fill_worst_weights(losses: Floats, tau: float, weights: Floats) -> tuple[float, float]:
    """Set the `worst_weights` of one row. Return how many samples keep a weight, and its slope in their loss."""
    count, first = len(losses), 0
    for sample in range(count):
        weights[sample] = 1.0
    while True:
        while first < count - 1 and weights[first] == 0:
            first += 1
        origin = losses[first]  # measured from a kept loss, tied losses centre to exactly zero
        size = total = squares = dropped = 0.0
        for sample in range(count):
            kept = 1.0 if weights[sample] > 0 else 0.0
            size, total = summed(size, kept), summed(total, kept * (losses[sample] - origin))
        mean = total / size
        for sample in range(count):
            centred = losses[sample] - origin - mean
            squares = summed(squares, centred * centred if weights[sample] > 0 else 0.0)
        room = tau / count + (1 / count - 1 / size)
        slope = math.sqrt(room / squares) if room > 0 and squares > 1e-300 else 0.0
        for sample in range(count):
            wanted = 1 / size + slope * (losses[sample] - origin - mean)
            weight = wanted if weights[sample] > 0 else 0.0
            dropped = summed(dropped, 1.0 if weight < 0 else 0.0)
            weights[sample] = 0.0 if weight < 0 else weight
        if dropped == 0:
            return size, slope
