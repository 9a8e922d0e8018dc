"""A schedule's public tables joined for the pictures and the report. An element is a pair such as ("load", 3)."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.actions.envelope import is_site
from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.grid.columns import flags, numbers
from pp_drcc.grid.kinds import SHED, kinds_with
from pp_drcc.results.devices import POSITION_COLUMNS
from pp_drcc.results.schedule import Schedule

Element: TypeAlias = tuple[str, int]


def by_element(**frames: pd.DataFrame) -> dict[Element, Floats]:
    """Return the columns of each table's frame. A label such as "trafo3w.0" names a table of its own."""
    found = {}
    for table, frame in frames.items():
        for label, values in zip(frame.columns, frame.to_numpy(float).T, strict=True):
            own_table, _, index = str(label).rpartition(".")
            found[own_table or table, int(index)] = values
    return found


def cut_shares(schedule: Schedule) -> dict[Element, Floats]:
    """Return the share that each element loses in each period, whether it is shed or curtailed."""
    shares = by_element(load=schedule.shed_ratio)
    for element, curtailed in by_element(sgen=schedule.curtailment_ratio).items():
        shares[element] = np.maximum(shares.get(element, 0.0), curtailed)
    return shares


def device_positions(net: pandapowerNet, schedule: Schedule) -> dict[Element, tuple[float, Floats]]:
    """Return each controllable device's position in the net, and its position in each period."""
    scheduled = by_element(
        trafo=schedule.tap_pos, shunt=schedule.shunt_step, switch=schedule.switch_closed, line=schedule.line_in_service
    )
    in_net = {table: numbers(net, table, column, 0.0) for table, column in POSITION_COLUMNS.items()}
    return {
        (table, index): (float(in_net[table][row_of(net, table, index)]), positions)
        for (table, index), positions in scheduled.items()
    }


def has_envelopes(net: pandapowerNet, schedule: Schedule) -> bool:
    """Say whether the net has flexible sites. A result's bands then hold their worst use, not their forecast."""
    tables = (kind.table for kind in kinds_with(unbalanced=schedule.unbalanced) if kind.cut is SHED)
    return any((is_site(net, table) & flags(net, table, "in_service")).any() for table in tables)


def row_of(net: pandapowerNet, table: str, index: int) -> int:
    """Return the position of a result's element in the net's table."""
    if index not in net[table].index:
        raise InputError(f"The result has {table} {index}, and net does not. Pass the net that was solved.")
    return int(net[table].index.get_loc(index))
