"""Choosing, for a forecast, the errors of the past periods whose forecast was most like it."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Bools, Floats, Ints

_OUTLIER_FACTOR = 3.0  # times the 99th percentile of a column's size
_IDLE = 1e-9  # MW


@dataclass(frozen=True)
class Analogues:
    """A cleaned history. Arrays have shape (rows, columns) unless noted, and rows are in time order."""

    forecast: Floats
    errors: Floats  # NaN in gaps, if too few rows are complete to do without the others
    weight: Floats  # (columns,) of a difference in the forecast
    bounded: Bools  # (columns,) those that never fall below zero

    def like(self, forecast: Floats, count: int) -> tuple[Floats, Ints]:
        """Return the errors (samples, columns) of the `count` rows nearest to `forecast` in time order, and the rows.

        Whole rows keep the correlation between sites. A gap gets the error of the next nearest row.
        """
        apart = (self.forecast - forecast) * self.weight
        # Of equally near rows, the recent ones come first.
        order = len(apart) - 1 - np.argsort(np.einsum("rc,rc->r", apart, apart)[::-1], kind="stable")
        chosen = np.sort(order[:count])
        errors = self.errors[chosen]
        for column in np.flatnonzero(np.isnan(errors).any(axis=0)):
            gaps, spare = np.isnan(errors[:, column]), self.errors[np.roll(order, -count), column]
            errors[gaps, column] = np.resize(spare[~np.isnan(spare)], gaps.sum())
        # PV at night cannot have the errors of dusk.
        errors[(np.abs(forecast) <= _IDLE) & (np.abs(self.forecast[chosen]) > _IDLE)] = 0
        return np.where(self.bounded & (forecast >= 0), np.maximum(errors, -forecast), errors), chosen


def without_outliers(values: Floats, other: Floats) -> Floats:
    """Return `values` with NaN for what is far beyond their own and the `other` table's usual size."""
    usual = np.maximum(_usual_size(values), _usual_size(other))
    return np.where(np.abs(values) > _OUTLIER_FACTOR * usual, np.nan, values)


def _usual_size(values: Floats) -> Floats:
    """Return the 99th percentile, rounded down, of each column's sizes that are not zero."""
    sizes = np.sort(np.nan_to_num(np.abs(values)), axis=0)
    idle = (sizes == 0).sum(axis=0)
    rank = np.minimum(idle + (0.99 * (len(sizes) - idle - 1)).astype(int), len(sizes) - 1)
    return np.asarray(sizes[rank, np.arange(sizes.shape[1])])


def prepare(forecast: Floats, actual: Floats, generates: Bools, count: int) -> Analogues:
    """Drop the rows with gaps, if enough are left. Every column must have an error somewhere.

    A column's forecast counts for likeness by the size of its errors, per unit of its own range.
    """
    errors = actual - forecast
    complete, some = ~np.isnan(errors).any(axis=1), ~np.isnan(errors).all(axis=1)
    enough = complete.sum() >= min(5 * count, max(count, some.sum() / 2), some.sum())
    rows = complete if enough else some
    forecast, actual, errors = forecast[rows], actual[rows], errors[rows]
    variation = np.nanstd(forecast, axis=0)
    weight = np.nanstd(errors, axis=0) / np.where(variation > _IDLE, variation, np.inf)
    filled = np.where(np.isnan(forecast), np.nanmean(forecast, axis=0), forecast)
    return Analogues(filled, errors, weight, generates | ~(actual < 0).any(axis=0))
