"""What a result says of its grid: where it is meshed, and which taps and switches are not yet controllable."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions.redispatch import UNIT_TABLES, Redispatch, could_run
from pp_drcc.errors import listing
from pp_drcc.flow.feeder import Feeder, Grid
from pp_drcc.flow.radial import describe_loops
from pp_drcc.grid.columns import flags, numbers
from pp_drcc.study.study import Study

_NAMED = 4  # in one list


@dataclass(frozen=True)
class Remarks:
    """Each is empty where there is nothing to say."""

    loops: str
    fixed_devices: str
    idle_units: str
    slack_varies: bool  # whether the samples have errors in a slack's voltage


def fixed_taps(net: pandapowerNet, feeder: Feeder) -> dict[int, str]:
    """Return, by branch, the feeder's transformers whose tap has a range that nothing moves it in."""
    found = {}
    for table in ("trafo", "trafo3w"):
        branches = np.flatnonzero(feeder.branch_table == table)
        if not len(branches) or "tap_changer_type" not in net[table].columns:
            continue
        has_range = numbers(net, table, "tap_max") > numbers(net, table, "tap_min")
        idle = has_range & net[table]["tap_changer_type"].notna().to_numpy() & ~flags(net, table, "controllable")
        for branch, row in zip(branches.tolist(), feeder.branch_row[branches], strict=True):
            if idle[row] and (table, net[table].index[row]) not in feeder.control.transformers:
                found[branch] = f"{table} {net[table].index[row]}"
    return found


def fixed_ties(net: pandapowerNet, grid: Grid) -> str:
    """Return a sentence's part on the open points between supplied buses, or nothing if there are none."""
    live = net.bus.index.to_numpy(np.int64)[np.concatenate([feeder.buses for feeder in grid.feeders])]
    open_switches = ~flags(net, "switch", "closed") & np.isin(numbers(net, "switch", "bus"), live)
    spare_lines = ~flags(net, "line", "in_service")
    for end in ("from_bus", "to_bus"):
        spare_lines &= np.isin(numbers(net, "line", end), live)
    parts = []
    for table, ties, kind in (("switch", open_switches, "open switch"), ("line", spare_lines, "out-of-service line")):
        if (fixed := ties & ~flags(net, table, "controllable")).any():
            unless = " (unless failed)" if table == "line" else ""
            parts.append(f"{kind} {listing(net[table].index[fixed], _NAMED)}{unless}")
    if not parts:
        return ""
    return f"{' and '.join(parts)}, and on the switches or lines that may open instead"


def idle_units(net: pandapowerNet, study: Study) -> str:
    """Name the units that `redispatch=True` would run, unless it does."""
    if (study.policy.order == Redispatch.order).any():
        return ""
    units = {table: net[table].index[could_run(net, table)] for table in UNIT_TABLES}
    return " and ".join(f"{table} {listing(index, _NAMED)}" for table, index in units.items() if len(index))


def remark_on(net: pandapowerNet, study: Study) -> Remarks:
    """Return the remarks on a whole grid."""
    grid = study.grid
    taps = dict.fromkeys(name for feeder in grid.feeders for name in fixed_taps(net, feeder).values())
    parts = [f"the tap of {listing(taps, _NAMED)}"] if taps else []
    if ties := fixed_ties(net, grid):
        parts.append(ties)
    slack_varies = any(table[grid.elements.is_voltage].any() for table in study.errors.tables)
    return Remarks(describe_loops(net, grid), "; ".join(parts), idle_units(net, study), slack_varies)
