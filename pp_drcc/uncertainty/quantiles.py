"""Samples of the errors, from a forecast of quantiles."""

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import logit

from pp_drcc.arguments import check_count
from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.sizes import MOST_SAMPLE_VALUES, refuse_beyond
from pp_drcc.uncertainty.labels import as_numbers
from pp_drcc.uncertainty.quantile_labels import SeriesColumns, group_columns
from pp_drcc.uncertainty.ranks import draw_levels, rank_correlation
from pp_drcc.uncertainty.samples import BEFORE_SCALING


def samples_from_quantiles(
    quantiles: pd.DataFrame,
    *,
    errors: pd.DataFrame | None = None,
    n_samples: int = 100,
    seed: int = 0,
    interval_width: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `(profiles, samples)` for `drcc_opf`, such that profile plus sample has the given quantiles.

    Quantiles that cross are sorted. Between them and beyond the outer ones, a value is linear in the log-odds of
    its level, which gives exponential tails. A series whose quantiles are never negative stays so.

    Args:
        quantiles: Forecasts in MW in place of `p_mw`, a row per period. Columns are labelled as "load.3_q0.05"
            (darts), "load.3_quantile_P05" (OpenSTEF) or ("load.3", 0.05) (sktime), or as the ends of intervals:
            ("load.3", 0.9, "lower") (sktime), "load.3 Naive-lo-90" (statsforecast) or "load.3 yhat_lower"
            (Prophet). A column "load.3" is the point forecast; without it, the median is.
        errors: Past errors, a column per series. Only their ranks count, and give the dependence between the
            series. Without them the series are taken as independent, with a warning.
        n_samples: Samples per period.
        seed: Of the draws.
        interval_width: The probability between Prophet's `yhat_lower` and `yhat_upper`, which its table does not say.

    Returns:
        The point forecasts, and errors on a (period, sample) index. `drcc_opf` applies the net's `scaling` to both.
    """
    check_count("n_samples", n_samples, 2)
    check_count("seed", seed, 0)
    if not isinstance(quantiles, pd.DataFrame) or not quantiles.size:
        raise InputError("quantiles must be a DataFrame of periods by quantiles, and not empty. read_table reads one.")
    if quantiles.index.nlevels > 1 or not quantiles.index.is_unique:
        raise InputError("quantiles must have one row per period, on an index of one level. Put series in columns.")
    series = group_columns(quantiles.columns, interval_width)
    uncertain = [name for name, own in series.items() if own.by_level]
    size = len(quantiles) * n_samples * len(uncertain)
    refuse_beyond("periods x samples x series", size, MOST_SAMPLE_VALUES, "Use fewer samples or periods.")
    tables = {name: _in_order(quantiles, series[name]) for name in uncertain}
    _warn_of_columns(series, tables)

    levels = draw_levels(_dependence(errors, uncertain), n_samples, np.random.default_rng(seed))
    points, drawn = {}, {}
    for name, own in series.items():
        if own.point is None:
            points[name] = _values_at(np.array([0.5]), own, tables[name])[:, 0]
        else:
            points[name] = as_numbers(quantiles.iloc[:, [own.point]], "quantiles")[:, 0]
    for name, own_levels in zip(uncertain, levels.T, strict=True):
        drawn[name] = (_values_at(own_levels, series[name], tables[name]) - points[name][:, None]).ravel()
    index = pd.MultiIndex.from_product([quantiles.index, range(n_samples)], names=["period", "sample"])
    samples = pd.DataFrame(drawn, index=index)
    samples.attrs[BEFORE_SCALING] = True
    return pd.DataFrame(points, index=quantiles.index), samples


def _in_order(quantiles: pd.DataFrame, own: SeriesColumns) -> Floats:
    """Return a series' quantiles (periods, levels) by rising level."""
    return as_numbers(quantiles.iloc[:, [own.by_level[level] for level in sorted(own.by_level)]], "quantiles")


def _values_at(levels: Floats, own: SeriesColumns, table: Floats) -> Floats:
    """Return the series' values (periods, levels) at the probability `levels`."""
    line = make_interp_spline(logit(sorted(own.by_level)), np.sort(table, axis=1), k=1, axis=1)
    values = np.asarray(line(logit(levels)), dtype=float)
    if (table >= 0).all():
        values[values < 0] = 0
    return values


def _dependence(errors: pd.DataFrame | None, names: list[str]) -> Floats:
    if len(names) == 1:
        return np.eye(1)
    if errors is not None:
        return rank_correlation(errors, names)
    warn(
        "No past errors are given, so the series are taken as independent. That understates the risk where they err "
        "together, as neighbouring plants do. Pass errors=actual - forecast (--errors FILE)."
    )
    return np.eye(len(names))


def _warn_of_columns(series: dict[str, SeriesColumns], tables: dict[str, Floats]) -> None:
    if certain := [name for name in series if name not in tables and not name.startswith("storage.")]:
        warn(f"quantiles: {listing(map(repr, certain))} has no quantiles, so it is taken as a forecast without error.")
    crossing = {name: int((np.diff(table, axis=1) < 0).any(axis=1).sum()) for name, table in tables.items()}
    if crossed := [f"{name!r} in {count} period(s)" for name, count in crossing.items() if count]:
        warn(f"quantiles cross for {listing(crossed, 3)}, and are sorted there.")
