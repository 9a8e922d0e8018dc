"""Drawing which series are high together, from the ranks of past errors."""

import numpy as np
import pandas as pd

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.uncertainty.labels import as_numbers, label_text

_FEWEST_ROWS = 10  # a rank correlation from fewer has a standard error above 1/3


def rank_correlation(errors: pd.DataFrame, names: list[str]) -> Floats:
    """Return Spearman's correlation (series, series) of the columns `names`.

    An error of exactly zero, as of PV at night, says nothing of dependence, and counts as a gap.
    """
    if not isinstance(errors, pd.DataFrame):
        raise InputError(f"errors is a {type(errors).__name__}. Pass actual - forecast, with a column per series.")
    labelled = errors.set_axis([label_text(column) for column in errors.columns], axis=1)
    if missing := [name for name in names if (labelled.columns == name).sum() != 1]:
        raise InputError(
            f"errors must have one column each of {listing(map(repr, missing))}, and has "
            f"{listing(map(repr, labelled.columns))}. Label errors like the series of quantiles."
        )
    values = as_numbers(labelled[names], "errors", gaps=True)
    ranks = pd.DataFrame(np.where(values == 0, np.nan, values)).rank()
    centred, known = (ranks - ranks.mean()).fillna(0).to_numpy(), ranks.notna().to_numpy(dtype=float)
    squares = (centred**2).T @ known  # of the row's series, over the rows that both have
    usable = (known.T @ known >= _FEWEST_ROWS) & (squares * squares.T > 0)
    correlation = np.divide(centred.T @ centred, np.sqrt(squares * squares.T), np.eye(len(names)), where=usable)
    if len(pairs := np.argwhere(np.triu(~usable, 1))):
        warn(
            f"errors has fewer than {_FEWEST_ROWS} rows in which both vary for "
            f"{listing((f'{names[a]!r} with {names[b]!r}' for a, b in pairs), 3)}, so they are taken as independent."
        )
    return np.asarray(correlation)


def draw_levels(spearman: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return probability levels (samples, series) with the rank correlation `spearman`, by a Gaussian copula.

    Each series has one level in each of `count` equal strata, so few samples still reproduce its quantiles.
    """
    pearson = 2 * np.sin(np.pi / 6 * spearman)  # of the Gaussians that have that rank correlation
    eigenvalues, vectors = np.linalg.eigh(pearson)
    root = vectors * np.sqrt(eigenvalues.clip(0))  # gaps can leave the matrix slightly indefinite
    scores = rng.standard_normal((count, len(root))) @ root.T
    strata = (np.arange(count) + rng.random(count)) / count
    return np.asarray(strata[scores.argsort(axis=0).argsort(axis=0)])
