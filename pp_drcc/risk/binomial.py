"""Exact (Clopper-Pearson) bounds on a probability, from a count of independent successes."""

import math
from bisect import bisect_left

from scipy.special import bdtr, betaincinv


def lower_bound(held: int, cases: int, confidence: float) -> float:
    """Return the probability below which `held` or more successes have a chance under 1 - `confidence`."""
    return float(betaincinv(held, cases - held + 1, 1 - confidence)) if held else 0.0


def interval(held: int, cases: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the two-sided interval."""
    each_side = (1 + confidence) / 2
    return lower_bound(held, cases, each_side), 1 - lower_bound(cases - held, cases, each_side)


def fewest_cases(probability: float, confidence: float) -> int:
    """Return how many cases, all successes, are needed to show `probability`."""
    return math.ceil(math.log(1 - confidence) / math.log(probability))


def chance_of_passing(cases: int, probability: float, confidence: float) -> float:
    """Return how often `lower_bound` reaches `probability` if that is the true one. It is at most 1 - `confidence`."""
    needed = bisect_left(range(cases + 1), probability, key=lambda held: lower_bound(held, cases, confidence))
    return float(bdtr(cases - needed, cases, 1 - probability)) if needed <= cases else 0.0
