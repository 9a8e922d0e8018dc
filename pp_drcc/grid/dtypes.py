"""Tables with the plain numpy types that pandapower's power flow needs.

Excel, CSV files and `convert_dtypes` leave float, object, categorical and nullable columns behind.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError
from pp_drcc.grid.columns import flags, numbers, require
from pp_drcc.grid.conductors import with_sequence_values

# What a power flow reads. Before pandapower 3.4, vsc_stacked and vsc_bipolar were b2b_vsc and bi_vsc.
_POWER_FLOW_TABLES = (
    *("bus", "ext_grid", "gen", "load", "sgen", "storage", "motor", "shunt", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen", "switch", "line", "impedance", "trafo", "trafo3w"),
    *("svc", "ssc", "tcsc", "dcline", "bus_dc", "line_dc", "load_dc", "source_dc"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
_REFERENCES = frozenset(
    {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "element"}
    | {"bus_dc", "from_bus_dc", "to_bus_dc", "bus_dc_plus", "bus_dc_minus"}
)
_STATES = frozenset({"in_service", "closed"})  # a gap could mean either, so it is refused
_FLAGS = frozenset(
    {"slack", "tap_at_star_point", "tap_dependency_table", "step_dependency_table", "reactive_capability_curve"}
)
_LIMITS = frozenset(
    {"max_loading_percent", "min_vm_pu", "max_vm_pu", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"}
)
_SHARES = frozenset({"const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"})
_TAP_WORDS = frozenset({"tap_side", "tap_changer_type", "tap2_side", "tap2_changer_type"})
_TEXTS = _TAP_WORDS | {"name", "type", "std_type", "zone", "geo", "et", "curve_style"}
_CURVE_IDS = frozenset({"id_characteristic_table", "id_q_capability_characteristic"})  # nullable in pandapower


def plain_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Return, with plain types and the same values, those tables of the net that have other types.

    Lines with matrices also get the sequence values that pandapower needs.
    """
    tables = {}
    for table in _POWER_FLOW_TABLES:
        frame = net.get(table)
        if not isinstance(frame, pd.DataFrame):
            continue
        columns = {column: _plain_column(net, table, column) for column in _odd_columns(frame, table)}
        columns = {column: values for column, values in columns.items() if values is not None}
        renumber = not _is_numpy(frame.index.dtype, "iu") and is_whole(frame.index)
        if columns or renumber:
            tables[table] = frame.copy(deep=False)
            if renumber:
                tables[table].index = frame.index.astype(np.int64)
            for column, values in columns.items():
                tables[table][column] = values
    plain = copy.copy(net)
    plain.update(tables)
    return tables | with_sequence_values(plain)


def _odd_columns(frame: pd.DataFrame, table: str) -> set[str]:
    names = frame.columns.tolist()
    if len(set(names)) < len(names):
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"net.{table} has two columns {repeated!r}. Drop or rename one.")
    odd = {column for column, dtype in zip(names, frame.dtypes.tolist(), strict=True) if _is_odd(column, dtype)}
    if len(frame.index):
        # pandas' NA cannot be compared with a word, and a NaN share would spread through the whole flow.
        odd |= {column for column in _TAP_WORDS.intersection(names) if any(word is pd.NA for word in frame[column])}
        odd |= {column for column in _SHARES.intersection(names) if pd.isna(frame[column].values).any()}
    return odd


def is_whole(index: pd.Index) -> bool:
    """Say whether an index holds whole numbers only, of whatever type."""
    if _is_numpy(index.dtype, "iu"):
        return True
    return all(isinstance(label, int | float | np.number) and float(label).is_integer() for label in index)


def _is_numpy(dtype: object, kinds: str) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in kinds


def _is_odd(column: str, dtype: object) -> bool:
    if column in _REFERENCES:
        return not _is_numpy(dtype, "iu")
    if column in _STATES or column in _FLAGS:
        return not _is_numpy(dtype, "b")
    if column in _TEXTS:
        return not _is_numpy(dtype, "O")
    if column in _CURVE_IDS:
        return not isinstance(dtype, pd.Int64Dtype)
    return not _is_numpy(dtype, "iub") and dtype != np.float64


def _plain_column(net: pandapowerNet, table: str, column: str) -> Any:
    """Return the column's values in their plain type, or None if it is the user's own text."""
    if column in _TEXTS:
        return net[table][column].astype(object).to_numpy(na_value=None)
    if column in _FLAGS:
        return flags(net, table, column)
    if column in _LIMITS:
        return numbers(net, table, column)
    if column in _SHARES:
        return numbers(net, table, column, 0.0)
    if column in _STATES:
        require(net, table, net[table][column].isna().to_numpy(), f"{column} is empty. Give True or False.")
        return flags(net, table, column)
    if column in _REFERENCES:
        values = numbers(net, table, column)
        broken = ~np.isfinite(values) | (values != np.round(values))
        require(net, table, broken, f"{column} is not a whole number. Give an index, or drop the row.")
        return values.astype(np.int64)
    try:
        values = net[table][column].to_numpy(dtype=float, na_value=np.nan)
        return pd.array(values, dtype="Int64") if column in _CURVE_IDS else values
    except (TypeError, ValueError):
        return None
