"""New errors that share the samples' real structure, and none of their coincidences.

A solver with many decisions cuts the elements whose samples happen to look bad together. Those coincidences will
not recur, so the samples flatter the schedule. Resampled errors do not: what the elements have in common stays in
its row, and what each has alone is dealt out anew.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dgemm

from pp_drcc.arrays import Floats, Ints, Texts

# The largest eigenvalue of pure noise scatters by a few percent round the Marchenko-Pastur edge.
_BEYOND_NOISE = 1.1
_ROUNDING = 1e-10  # a variance below this, in units of an element's own, is none
# Fifty cases beyond a limit give its risk to a seventh. Past 5,000 cases the samples are the weaker link.
_CASES_BEYOND, _FEWEST_CASES, _MOST_CASES = 50, 1000, 5000
# Streams of random numbers. The estimate of the reliability must not see the cases that corrected the schedule.
CORRECTING, ESTIMATING = 3, 4


@dataclass(frozen=True)
class ErrorModel:
    """Errors as `mean + deviation * (directions @ common + own)`, for the elements that vary."""

    mean: Floats  # (elements,) MW
    varying: Ints  # (varying,) positions among the elements
    deviation: Floats  # (varying,) MW
    directions: Floats  # (varying, factors) orthonormal
    common: Floats  # (factors, samples)
    own: Floats  # (varying, samples) orthogonal to the directions

    def draw(self, rounds: int, rng: np.random.Generator) -> Floats:
        """Return errors (elements, rounds x samples). Each round goes through the samples in their own order."""
        source = np.tile(np.arange(self.common.shape[1]), rounds)
        common = _smoothed(self.common, source, rng)
        drawn = self._dealt_anew(rounds, rng)
        # One product puts the common parts in, and takes out what the dealing has put in their directions.
        loadings = np.c_[self.directions, self.mean[self.varying] / self.deviation]
        factors = np.vstack([common - self.directions.T @ drawn, np.ones(len(source))])
        drawn = dgemm(1.0, factors.T, loadings.T, 1.0, drawn.T, overwrite_c=True).T if drawn.size else drawn
        drawn *= self.deviation[:, None]
        if len(self.varying) == len(self.mean):
            return drawn
        errors = np.repeat(self.mean[:, None], len(source), axis=1)
        errors[self.varying] = drawn
        return errors

    def _dealt_anew(self, rounds: int, rng: np.random.Generator) -> Floats:
        """Give each element its own parts from another starting point. A stormy row stays stormy for all of them."""
        varying, samples = self.own.shape
        if not self.own.any():
            return np.zeros((varying, rounds * samples))
        free = varying - self.directions.shape[1]
        storminess = _row_scales(self.own, free)
        calm = (self.own / storminess)[:, rng.permutation(samples)]  # neighbours in time are alike
        rotations = sliding_window_view(np.hstack([calm, calm]), samples, axis=1)
        dealt = rotations[np.arange(varying)[:, None], rng.integers(samples, size=(varying, rounds))]
        dealt *= storminess * np.sqrt(varying / free)  # the root makes up for what is taken out
        return np.asarray(dealt.reshape(varying, -1))


def fit_errors(errors: Floats, groups: Texts) -> ErrorModel:
    """Split `errors` (elements, samples) into common and own parts.

    The sum over each of `groups` (elements,) always counts as common. A correlation too weak to show in any pair
    still adds up over a feeder's loads.
    """
    samples = errors.shape[1]
    mean, deviation = errors.mean(axis=1), errors.std(axis=1)
    varying = np.flatnonzero(deviation > 1e-11 * (1 + np.abs(mean)))
    deviation = deviation[varying]
    standard = (errors[varying] - mean[varying, None]) / deviation[:, None]

    members = groups[varying, None] == np.unique(groups[varying])
    sums = members / np.sqrt(members.sum(axis=0))
    patterns = _patterns_beyond_noise(standard - sums @ (sums.T @ standard), len(varying) - sums.shape[1])
    directions = np.hstack([sums, patterns])
    common = directions.T @ standard
    own = standard - directions @ common
    if own.size and np.mean(own**2) <= _ROUNDING:
        own[:] = 0

    bias = mean[varying] / deviation
    own_bias = bias - directions @ (directions.T @ bias)
    mean[varying] -= deviation * own_bias * _share_of_noise(own_bias, own, len(varying) - directions.shape[1])
    # The mean and the spread are themselves estimates, which widens the next error as in Student's t.
    unsure = np.sqrt((samples + 1) / max(samples - 3, 1))
    return ErrorModel(mean, varying, deviation * unsure, directions, common, own)


def _patterns_beyond_noise(standard: Floats, free: int) -> Floats:
    """Return the principal directions that are stronger than independent errors would give by chance."""
    elements, samples = standard.shape
    if not free or np.mean(standard**2) <= _ROUNDING:
        return np.zeros((elements, 0))
    standard = standard / _row_scales(standard, free)  # else one stormy row would pass for a pattern
    products = standard @ standard.T if elements <= samples else standard.T @ standard
    strength, found = np.linalg.eigvalsh(products)[::-1] / samples, 0
    while found < min(free, samples - 1) and strength[found] > _ROUNDING:
        rows, columns = free - found, samples - 1 - found
        noise = strength[found:].sum() / rows
        if strength[found] < _BEYOND_NOISE * noise * (1 + np.sqrt(rows / columns)) ** 2:
            break
        found += 1
    if not found:
        return np.zeros((elements, 0))
    vectors = np.linalg.eigh(products)[1][:, ::-1][:, :found]
    return np.asarray(vectors if elements <= samples else standard @ vectors / np.sqrt(samples * strength[:found]))


def _share_of_noise(own_bias: Floats, own: Floats, free: int) -> float:
    """Return how much of the differences between the elements' means is chance, after James and Stein."""
    size = float(own_bias @ own_bias)
    if free <= 2 or not size:
        return 0.0
    by_chance = float(np.sum(own**2)) / own.shape[1] ** 2
    return min(1.0, by_chance * (free - 2) / free / size)


def _row_scales(own: Floats, free: int) -> Floats:
    """Return each row's size against the others, as far as the differences are more than chance."""
    power = np.mean(own**2, axis=0)
    power /= power.mean()
    by_chance = 2 / free  # the variance of a chi-square over its degrees of freedom
    real = max(0.0, 1 - by_chance / max(float(power.var()), _ROUNDING))
    return np.asarray(np.sqrt(np.maximum(1 + real * (power - 1), _ROUNDING)))


def _smoothed(common: Floats, source: Ints, rng: np.random.Generator) -> Floats:
    """Draw from the kernel density of the common parts, shrunk so that their covariance stays as it is."""
    factors, samples = common.shape
    width = min(1.06 * samples**-0.2, 1.0)
    variance, axes = np.linalg.eigh(common @ common.T / samples)
    kernel = axes * np.sqrt(np.maximum(variance, 0)) @ rng.standard_normal((factors, len(source)))
    return np.asarray(np.sqrt(1 - width**2) * common[:, source] + width * kernel)


def resample(errors: Floats, groups: Texts, epsilon: float, seed: int, stream: int) -> Floats:
    """Return enough new errors (elements, cases) to see a risk of `epsilon`. Each `stream` gives other ones."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
    return fit_errors(errors, groups).draw(case_count(errors.shape[1], epsilon) // errors.shape[1], rng)


def case_count(samples: int, epsilon: float) -> int:
    """Return how many cases are drawn. Every sample gets the same number of them."""
    wanted = min(max(_FEWEST_CASES, _CASES_BEYOND / epsilon), _MOST_CASES)
    return samples * math.ceil(wanted / samples)
