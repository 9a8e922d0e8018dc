"""The elements that a schedule sets: all loads, then all sgens, then all storage, in table order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Floats, Ints, Texts
from pp_drcc.grid.columns import flags, numbers

TABLES = ("load", "sgen", "storage")


@dataclass(frozen=True)
class ElementIndex:
    """Which elements there are. Arrays have shape (elements,)."""

    table: Texts
    index: Ints
    name: Texts  # empty where there is none

    @cached_property
    def sign(self) -> Floats:
        """The factor that turns an element's power into demand."""
        return np.where(self.table == "sgen", -1.0, 1.0)

    @cached_property
    def uncertain(self) -> int:
        """The number of loads and sgens, which come first and are the elements with forecast errors."""
        return int((self.table != "storage").sum())

    @cached_property
    def labels(self) -> list[str]:
        """Column labels such as "load.3"."""
        return [f"{table}.{index}" for table, index in zip(self.table.tolist(), self.index.tolist(), strict=True)]

    def frame(self, values: Floats, table: str, periods: pd.Index) -> pd.DataFrame:
        """Label one table's part of `values` (periods, elements)."""
        mine = self.table == table
        return pd.DataFrame(values[:, mine], index=periods, columns=pd.Index(self.index[mine], name=table))


@dataclass(frozen=True)
class Elements(ElementIndex):
    """The elements of a net. Powers keep their table's sign: an sgen's is positive when it generates."""

    bus: Ints  # position in net.bus
    in_service: Bools
    scaling: Floats
    nominal: Complexes  # p_mw + j q_mvar, before scaling


def read_elements(net: pandapowerNet) -> Elements:
    """Collect the net's loads, sgens and storage."""
    return Elements(
        table=np.repeat(TABLES, [len(net[table].index) for table in TABLES]),
        index=np.concatenate([net[table].index.to_numpy(np.int64) for table in TABLES]),
        name=np.array([name for table in TABLES for name in names(net, table)], dtype=str),
        bus=net.bus.index.get_indexer(column(net, "bus").astype(np.int64)),
        in_service=np.concatenate([flags(net, table, "in_service") for table in TABLES]),
        scaling=column(net, "scaling"),
        nominal=column(net, "p_mw") + 1j * column(net, "q_mvar"),
    )


def column(net: pandapowerNet, name: str, default: float = np.nan) -> Floats:
    """Return one column of all three tables, shape (elements,)."""
    return np.concatenate([numbers(net, table, name, default) for table in TABLES])


def names(net: pandapowerNet, table: str) -> list[str]:
    """Return a table's names as text, empty where there is none."""
    if "name" not in net[table].columns:
        return [""] * len(net[table].index)
    values = net[table]["name"].values
    return ["" if missing else str(name) for name, missing in zip(values, pd.isna(values), strict=True)]
