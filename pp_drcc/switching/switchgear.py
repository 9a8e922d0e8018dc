"""The switches and lines whose state is a decision."""

import copy
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints, Texts
from pp_drcc.errors import InputError
from pp_drcc.grid.columns import flags, numbers, require
from pp_drcc.grid.dtypes import is_whole
from pp_drcc.grid.elements import names

_STATE_COLUMN = {"switch": "closed", "line": "in_service"}


@dataclass(frozen=True)
class Switchgear:
    """The *devices*: controllable switches, then controllable lines, each by index. Arrays have shape (devices,)."""

    table: Texts
    index: Ints
    name: Texts  # empty where there is none
    closed: Bools  # the net's state: a switch's closed, a line's in_service
    price: Floats  # per operation


def read_switchgear(net: pandapowerNet) -> Switchgear:
    """Collect the switches and lines with `controllable` True."""
    switches, lines = _read_table(net, "switch"), _read_table(net, "line")
    return Switchgear(
        table=np.concatenate([switches.table, lines.table]),
        index=np.concatenate([switches.index, lines.index]),
        name=np.concatenate([switches.name, lines.name]),
        closed=np.concatenate([switches.closed, lines.closed]),
        price=np.concatenate([switches.price, lines.price]),
    )


def _read_table(net: pandapowerNet, table: str) -> Switchgear:
    controllable = flags(net, table, "controllable")
    if not controllable.any():
        return Switchgear(np.array([], str), np.array([], np.int64), np.array([], str), np.array([], bool), np.zeros(0))
    if not is_whole(net[table].index):
        raise InputError(
            f"net.{table} has controllable rows, so its index must be whole numbers. Keep its labels as names: "
            f"net.{table} = net.{table}.assign(name=net.{table}.index).reset_index(drop=True)."
        )
    price = numbers(net, table, "operation_price", 0.0)
    require(net, table, controllable & (price < 0), "operation_price is negative. Give 0 or more.")
    require(
        net,
        table,
        controllable & np.isinf(price),
        "operation_price is infinite. Give a number, or set controllable to False to keep it as it is.",
    )
    index = net[table].index.to_numpy(dtype=np.int64)
    rows = np.flatnonzero(controllable)
    rows = rows[np.argsort(index[rows])]
    return Switchgear(
        table=np.full(len(rows), table),
        index=index[rows],
        name=np.array(names(net, table), dtype=str)[rows],
        closed=flags(net, table, _STATE_COLUMN[table])[rows],
        price=price[rows],
    )


def with_layout(net: pandapowerNet, switchgear: Switchgear, closed: Bools) -> pandapowerNet:
    """Return a net whose devices are set to `closed`. It shares every table but `switch` and `line` with `net`."""
    twin = copy.copy(net)
    for table, column in _STATE_COLUMN.items():
        frame, mine = net[table].copy(), switchgear.table == table
        if mine.any():
            state = flags(net, table, column)
            state[frame.index.get_indexer(switchgear.index[mine])] = closed[mine]
            frame[column] = state
        twin[table] = frame
    return twin
