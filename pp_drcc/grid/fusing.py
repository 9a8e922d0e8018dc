"""Branches of zero or tiny impedance, such as bus couplers that are written as lines.

No admittance matrix can hold them. Their ends are fused through the least impedance that one can hold, which leaves
them in the circuit: they keep their index, their flow, their switches and their loading limit.
"""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.errors import listing, warn
from pp_drcc.grid.columns import flags, numbers

# At 1 kA this drops 2e-7 pu, a fifth of the tolerance on a limit. The current is still good to eight digits.
LEAST_OHM_PER_KV = 1e-7
_BUS_COLUMN = {"line": "from_bus", "impedance": "from_bus", "switch": "bus"}


def fused_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Return the tables that have tiny branches, with the least impedance in their place."""
    tables = {}
    changes: dict[str, Floats]
    for table, tiny in _tiny_branches(net).items():
        vn_kv = _rated_kv(net, table)
        least_ohm = LEAST_OHM_PER_KV * vn_kv
        if table == "line":
            # A line of no length becomes one of 1 km, with the same total charging.
            length_km = numbers(net, table, "length_km")
            per_km = ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km")
            changes = {column: numbers(net, table, column) * length_km for column in per_km}
            changes["x_ohm_per_km"] = least_ohm * numbers(net, table, "parallel")
            changes["length_km"] = np.ones(len(tiny))
        elif table == "impedance":
            changes = dict.fromkeys(("xft_pu", "xtf_pu"), least_ohm * numbers(net, table, "sn_mva") / vn_kv**2)
        else:
            changes = {"z_ohm": least_ohm}
        columns = {column: np.where(tiny, new, numbers(net, table, column)) for column, new in changes.items()}
        tables[table] = net[table].assign(**columns)
    return tables


def warn_of_fusing(net: pandapowerNet) -> None:
    """Name the branches that `fused_tables` changes."""
    found = [f"{table} {listing(net[table].index[tiny])}" for table, tiny in _tiny_branches(net).items()]
    if found:
        warn(
            f"{'; '.join(found)}: the impedance is zero or tiny, so the two ends are fused, through "
            f"{LEAST_OHM_PER_KV:g} ohm per kV. A line keeps its loading limit. To end this warning, give the real "
            "impedance, or put a closed bus-bus switch with z_ohm 0 in its place."
        )


def largest_admittance_pu(net: pandapowerNet) -> float:
    """Return the largest series admittance of a line, impedance or switch, on the net's `sn_mva`."""
    largest_mva = 0.0
    for table in _BUS_COLUMN:
        if len(net[table].index):
            mva = _rated_kv(net, table) ** 2 / _series_ohm(net, table)
            largest_mva = np.nanmax(mva, initial=largest_mva)
    return float(largest_mva / net.sn_mva)


def _tiny_branches(net: pandapowerNet) -> dict[str, Bools]:
    tiny = {
        table: _series_ohm(net, table) < LEAST_OHM_PER_KV * _rated_kv(net, table)
        for table in _BUS_COLUMN
        if len(net[table].index)
    }
    return {table: rows for table, rows in tiny.items() if rows.any()}


def _rated_kv(net: pandapowerNet, table: str) -> Floats:
    buses = numbers(net, table, _BUS_COLUMN[table]).astype(np.int64)
    rows: Ints = net.bus.index.get_indexer(buses)
    return numbers(net, "bus", "vn_kv")[rows]


def _series_ohm(net: pandapowerNet, table: str) -> Floats:
    """Return the size of each row's impedance, and NaN for a row that is no branch of the circuit."""

    def column(name: str) -> Floats:
        return numbers(net, table, name)

    if table == "switch":  # pandapower itself fuses those with z_ohm 0
        is_branch = flags(net, table, "closed") & net.switch["et"].isin(["b"]).to_numpy(bool) & (column("z_ohm") > 0)
        return np.where(is_branch, column("z_ohm"), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # such a branch is refused by name later
        if table == "line":
            ohm = np.hypot(column("r_ohm_per_km"), column("x_ohm_per_km")) * column("length_km") / column("parallel")
        else:
            ohm = np.hypot(column("rft_pu"), column("xft_pu")) * _rated_kv(net, table) ** 2 / column("sn_mva")
    return np.where(flags(net, table, "in_service"), np.abs(ohm), np.nan)
