"""Letting a few regional series drive many elements."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError, listing
from pp_drcc.grid.checks import check_net
from pp_drcc.grid.elements import read_elements
from pp_drcc.grid.kinds import kinds_with
from pp_drcc.sizes import MOST_SAMPLE_VALUES, refuse_beyond
from pp_drcc.uncertainty.labels import as_numbers, is_slack_voltage, label_text, positions
from pp_drcc.uncertainty.samples import BEFORE_SCALING, ORIGINS


def profiles_from_series(
    net: pandapowerNet,
    series: pd.DataFrame,
    follows: Mapping[Hashable, Hashable],
    peak: "float | Mapping[Hashable, float] | pd.Series",
) -> pd.DataFrame:
    """Return `p_mw * series / peak` for each element that follows a series. Gaps stay gaps.

    A column such as "ext_grid.0.vm_pu" is a voltage, and is passed on as it is.

    Args:
        net: Gives each element's `p_mw`.
        series: Periods by regional series, in any unit.
        follows: From an element ("sgen.0", or its name), or from a whole table ("load", "sgen"), to a column
            of `series`. An element's own entry outranks its table's.
        peak: The value of each series at which its elements have their `p_mw`, or one value for all. Use
            the same for forecast, actual and profiles.
    """
    check_net(net)
    if not isinstance(series, pd.DataFrame) or not isinstance(follows, Mapping) or not follows:
        raise InputError(
            "Give series as a DataFrame, and follows as a dict such as {'load': 'demand', 'sgen.0': 'wind'}."
        )
    names = list(dict.fromkeys(follows.values()))
    if missing := [name for name in names if series.columns.isin([name]).sum() != 1]:
        raise InputError(f"series must have one column {missing[0]!r}. It has {listing(map(repr, series.columns))}.")
    try:
        peaks = np.array([peak.get(n, np.nan) if isinstance(peak, Mapping | pd.Series) else peak for n in names], float)
    except (TypeError, ValueError):
        peaks = np.full(len(names), np.nan)
    if (bad := ~(np.isfinite(peaks) & (peaks > 0))).any():
        raise InputError(f"peak of series {names[int(np.argmax(bad))]!r} is missing or not positive. Give a number.")
    kinds = kinds_with(unbalanced=any(label_text(key).startswith("asymmetric_") for key in follows))
    elements, tables = read_elements(net, kinds), [kind.table for kind in kinds if kind.uncertain]
    source = np.full(len(elements.index), -1)
    single = {key: name for key, name in follows.items() if key not in tables}
    for table in follows.keys() - single.keys():
        source[elements.table == table] = names.index(follows[table])
    keys = pd.DataFrame(columns=pd.Index(list(single), tupleize_cols=False))
    source[positions(keys, elements, "follows", elements.uncertain)] = [names.index(name) for name in single.values()]
    driven = np.flatnonzero(source >= 0)
    refuse_beyond("periods x elements", len(series) * len(driven), MOST_SAMPLE_VALUES, "Use a shorter history.")
    shares = as_numbers(series[names], "series", gaps=True) / peaks
    values = shares[:, source[driven]] * elements.nominal.real[driven]
    followed = pd.DataFrame(values, index=series.index, columns=[elements.labels[position] for position in driven])
    for voltage in filter(is_slack_voltage, series.columns):
        followed[label_text(voltage)] = series[voltage]
    followed.attrs = {key: series.attrs[key] for key in (BEFORE_SCALING, ORIGINS) if key in series.attrs}
    return followed
