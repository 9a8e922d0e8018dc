"""The Gaussian kernel: its bandwidth, and the smoothed positive part of equation (40) of the paper."""

import math

import numpy as np
from scipy.special import eval_hermitenorm, ndtr

from pp_drcc.arrays import Floats, Ints
from pp_drcc.compiled import as_compiled, compiled, inner, summed

_WITHOUT_SIGN = 2**63 - 1
_LOWEST, _HIGHEST = -37, 9  # in bandwidths; below, the kernel's mass underflows, and above, the rest of it rounds away
_POINTS_PER_UNIT, _DEGREE = 128, 5  # Psi is then within 1e-16, and its slope within 1e-9 of itself down to -9


def bandwidth_factor(count: int) -> float:
    """Return the rule-of-thumb bandwidth per unit of standard deviation, 1.06 M^(-1/5)."""
    return float(1.06 * count**-0.2)


def bandwidth(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's bandwidth, (rows, 1), and its derivative in the row's values."""
    deviation, slope = spread(values)
    factor = bandwidth_factor(values.shape[1])
    return factor * deviation, factor * slope


def spread(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's standard deviation (ddof=1), (rows, 1), and its derivative in the row's values."""
    mean, deviation = moments(values)[:, :, None]
    return deviation, (values - mean) / np.where(deviation > 0, max(values.shape[1] - 1, 1) * deviation, np.inf)


def moments(values: Floats) -> Floats:
    """Return each row's mean and standard deviation (ddof=1), (2, rows). Mere rounding noise counts as no spread."""
    found = np.empty((2, len(values)))
    _fill_moments(as_compiled(values), found)
    return found


@compiled
def _fill_moments(values: Floats, found: Floats) -> None:
    rows, count = values.shape
    for row in range(rows):
        total = squares = 0.0
        for sample in range(count):
            total = summed(total, values[row, sample])
        mean = total / count
        for sample in range(count):
            centred = values[row, sample] - mean
            squares = summed(squares, centred * centred)
        deviation = math.sqrt(squares / (count - 1)) if count > 1 else 0.0
        found[0, row] = mean
        found[1, row] = 0.0 if deviation <= 1e-11 * (1 + abs(mean)) else deviation


def largest_sizes(values: Floats) -> Floats:
    """Return the largest absolute value in each row."""
    found = np.empty(len(values))
    _fill_largest(as_compiled(values).view(np.int64), found.view(np.int64))
    return found


@compiled
def _fill_largest(bits: Ints, found: Ints) -> None:
    """Without their signs, floats rank as their bits do, NaN highest. Only whole numbers compare in vectors."""
    for row in range(len(bits)):
        largest = 0
        for sample in range(bits.shape[1]):
            largest = max(largest, bits[row, sample] & _WITHOUT_SIGN)
        found[row] = largest


def _taylor_table() -> Floats:
    """Return the Taylor coefficients of Psi at each point. From the second derivative on it is the normal density."""
    at = np.arange(_LOWEST * _POINTS_PER_UNIT, _HIGHEST * _POINTS_PER_UNIT + 1) / _POINTS_PER_UNIT
    below, density = ndtr(at), np.exp(-0.5 * at * at) / np.sqrt(2 * np.pi)
    derivatives = [at * below + density, below, *(eval_hermitenorm(k, -at) * density for k in range(_DEGREE - 1))]
    return np.stack([derivative / math.factorial(k) for k, derivative in enumerate(derivatives)], axis=1)


TAYLOR = _taylor_table()


@inner
def excess_at(taylor: Floats, standardised: float) -> tuple[float, float, float]:
    """Return `smoothed_excess` of one number from `TAYLOR`, several times quicker than from erfc and exp."""
    if standardised <= _LOWEST:
        return 0.0, 0.0, 0.0
    if not standardised < _HIGHEST:
        return standardised, 1.0, 0.0
    point = np.uint32((standardised - _LOWEST) * _POINTS_PER_UNIT + 0.5)
    offset = standardised - (point / _POINTS_PER_UNIT + _LOWEST)
    value, slope, half_bend = taylor[point, _DEGREE], 0.0, 0.0
    for power in range(1, _DEGREE + 1):
        half_bend = half_bend * offset + slope
        slope = slope * offset + value
        value = value * offset + taylor[point, _DEGREE - power]
    return value, slope, 2 * half_bend


def smoothed_excess(standardised: Floats) -> tuple[Floats, Floats, Floats]:
    """Return Psi(u) / h = E[(u / h + Z)+] at `standardised` = u / h, and Psi's derivatives in u and in h."""
    found = np.empty((3, standardised.size))
    _fill_excess(TAYLOR, np.array(standardised, float).ravel(), found)
    excess, beyond, density = found.reshape(3, *standardised.shape)
    return excess, beyond, density


@compiled
def _fill_excess(taylor: Floats, standardised: Floats, found: Floats) -> None:
    for sample in range(len(standardised)):
        found[0, sample], found[1, sample], found[2, sample] = excess_at(taylor, standardised[sample])
