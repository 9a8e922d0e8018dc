"""The modified chi-square ball of sample weights, equation (35) of the paper."""

import numpy as np

from pp_drcc.arrays import Floats


def worst_weights(losses: Floats, tau: float) -> Floats:
    """Return the weights in the ball of radius `tau` that maximise the mean of each row of `losses`.

    While all weights stay positive, that mean is mean + sqrt(tau * variance). Otherwise the same form
    holds on the samples that keep a weight, and dropping the negative ones until none is left finds them.
    """
    count = losses.shape[1]
    centred = losses - losses.mean(axis=1, keepdims=True)
    weights: Floats = 1 / count + _stretched(centred, np.full((1, 1), tau / count))
    if tau * (count - 1) <= 1:  # the ball lies inside the simplex
        return weights
    kept = np.ones(losses.shape, bool)
    while len(rows := np.flatnonzero((weights < 0).any(axis=1))):
        kept[rows] &= weights[rows] > 0
        active, size = kept[rows], kept[rows].sum(axis=1, keepdims=True)
        # Measured from the largest loss, tied losses centre to exactly zero.
        below = (losses[rows] - losses[rows].max(axis=1, keepdims=True)) * active
        centred = (below - below.sum(axis=1, keepdims=True) / size) * active
        weights[rows] = active / size + _stretched(centred, np.maximum((1 + tau) / count - 1 / size, 0))
    return weights


def _stretched(centred: Floats, squared_length: Floats) -> Floats:
    centred = centred - centred.mean(axis=1, keepdims=True) * (centred != 0)  # what rounding left of the mean
    length = np.sqrt(np.einsum("km,km->k", centred, centred))[:, None]
    return np.asarray(centred * (np.sqrt(squared_length) / np.maximum(length, 1e-150)))
