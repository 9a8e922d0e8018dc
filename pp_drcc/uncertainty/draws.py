"""Seeded synthetic errors with zero mean and unit variance."""

from collections.abc import Callable

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.grid.elements import Elements

RELATIVE_STD = 0.15  # of the forecast, as in the paper

DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "logistic": lambda rng, shape: rng.logistic(0, np.sqrt(3) / np.pi, shape),
    "laplace": lambda rng, shape: rng.laplace(0, np.sqrt(0.5), shape),
    "uniform": lambda rng, shape: rng.uniform(-np.sqrt(3), np.sqrt(3), shape),
}


def draw(rng: np.random.Generator, elements: Elements, count: int, distribution: str = "gaussian") -> Floats:
    """Return (elements, count) draws for the loads and plants. They follow the index, whatever the row order."""
    varying = np.flatnonzero(elements.is_load | elements.is_plant)
    draws = np.zeros((len(elements.index), count))
    order = varying[np.lexsort((elements.index[varying], elements.table[varying]))]
    draws[order] = DISTRIBUTIONS[distribution](rng, (count, len(varying))).T
    return draws
