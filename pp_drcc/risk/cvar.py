"""The worst two-sided CVaR of a weighted kernel density estimate, equations (38) to (45) of the paper."""

import math

import numpy as np
from scipy.special import ndtri

from pp_drcc.arrays import Floats
from pp_drcc.compiled import as_compiled, compiled, inner, summed
from pp_drcc.risk.ball import fill_worst_weights
from pp_drcc.risk.kernel import TAYLOR, bandwidth_factor, excess_at, largest_sizes, moments

_MOST_STEPS = 100
_TRUSTED_STEPS = 8  # after these, every second step halves the bracket
_NEGLIGIBLE = 1e-11  # of epsilon: a kernel with less mass beyond the level is left out
_MISS = 1e-7  # of the mass beyond the level, relative to epsilon
_EXCESS, _BEYOND, _DENSITY, _PULL, _WEIGHT = range(5)  # rows of the samples' terms


def worst_cvar(values: Floats, epsilon: float, tau: float) -> tuple[Floats, Floats]:
    """Return the least C + sup E[(|g| - C)+] / epsilon of each row, and its derivative in the row's values."""
    values = as_compiled(values)
    count = values.shape[1]
    mean, deviation = moments(values)
    factor = bandwidth_factor(count)
    width = np.where(deviation > 0, factor * deviation, 1.0)
    # Levels are in bandwidths. The first guess is right for normal samples, of which one side matters.
    highest = largest_sizes(values) / width - ndtri(epsilon / 2)
    guess = np.abs(mean) / width - ndtri(min(epsilon, 0.4)) * math.hypot(1, 1 / factor)
    cvar, weights = np.empty(len(values)), np.empty(values.shape)
    _fill_rows(
        TAYLOR, values, mean, deviation, factor, np.minimum(guess, highest), highest,
        float(epsilon), float(tau), float(ndtri(_NEGLIGIBLE * epsilon)), np.empty((5, count)), cvar, weights,
    )  # fmt: skip
    return cvar, weights


@compiled
def _fill_rows(
    taylor: Floats,
    values: Floats,
    means: Floats,
    deviations: Floats,
    factor: float,
    guess: Floats,
    highest: Floats,
    epsilon: float,
    tau: float,
    cutoff: float,
    terms: Floats,
    cvar: Floats,
    weights: Floats,
) -> None:
    """Find each row's level C, beyond which lies a mass of epsilon, by Newton's method in a bracket."""
    rows, count = values.shape
    for row in range(rows):
        mean, width = means[row], factor * deviations[row]
        if not width > 0:
            cvar[row] = abs(mean) + width  # NaN stays NaN
            for sample in range(count):
                weights[row, sample] = (-1.0 if mean < 0 else 1.0) / count
            continue
        low, level, high = 0.0, guess[row], highest[row]
        for attempt in range(_MOST_STEPS):
            _fill_terms(taylor, values[row], 1 / width, level, cutoff, terms)
            excess, tail, density, bend = _worst_means(terms, tau)
            cvar[row] = (level + excess / epsilon) * width
            miss = math.log((tail + 1e-300) / epsilon)
            if abs(miss) <= _MISS or high - low <= 1e-10 * high:
                break
            low, high = (level, high) if miss > 0 else (low, level)
            level += miss * tail / (density + bend)
            if not low < level < high or (attempt >= _TRUSTED_STEPS and attempt & 1):
                level = (low + high) / 2
        # Dividing by the tail's mass, not by epsilon, keeps the weights a subgradient whatever is left of `miss`.
        per_tail, by_spread = 1 / tail, density / tail * factor / ((count - 1) * deviations[row])
        for sample in range(count):
            by_value = terms[_WEIGHT, sample] * terms[_PULL, sample] * per_tail
            weights[row, sample] = by_value + by_spread * (values[row, sample] - mean)


@inner
def _fill_terms(taylor: Floats, values: Floats, scale: float, level: float, cutoff: float, terms: Floats) -> None:
    """Set each kernel's excess over the level on both sides, with its derivatives in -C, the width and the value."""
    for sample in range(len(values)):
        size = abs(values[sample]) * scale
        excess = beyond = density = pull = 0.0
        if size - level > cutoff:
            excess, beyond, density = excess_at(taylor, size - level)
            pull = beyond
            if -size - level > cutoff:
                far = excess_at(taylor, -size - level)
                excess, beyond, density, pull = excess + far[0], beyond + far[1], density + far[2], pull - far[1]
        terms[_EXCESS, sample], terms[_BEYOND, sample], terms[_DENSITY, sample] = excess, beyond, density
        terms[_PULL, sample] = -pull if values[sample] < 0 else pull


@inner
def _worst_means(terms: Floats, tau: float) -> tuple[float, float, float, float]:
    """Return the excess, the tail and the density under the worst weights, and the curvature from those moving."""
    size, slope = fill_worst_weights(terms[_EXCESS], tau, terms[_WEIGHT])
    excess = tail = density = rates = squared_rates = squared_tilts = 0.0
    even = 1 / size
    for sample in range(terms.shape[1]):
        weight, beyond = terms[_WEIGHT, sample], terms[_BEYOND, sample]
        excess = summed(excess, weight * terms[_EXCESS, sample])
        tail = summed(tail, weight * beyond)
        density = summed(density, weight * terms[_DENSITY, sample])
        rate, tilt = (beyond, weight - even) if weight > 0 else (0.0, 0.0)
        rates, squared_rates = summed(rates, rate), summed(squared_rates, rate * rate)
        squared_tilts = summed(squared_tilts, tilt * tilt)
    # The weights turn with the part of the rates that is not along their tilt. This only speeds Newton up.
    along = tail - rates * even
    across = squared_rates - rates * rates * even - along * along / (squared_tilts + 1e-300)
    return excess, tail, density, slope * across if across > 0 else 0.0
