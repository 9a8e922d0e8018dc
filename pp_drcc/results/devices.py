"""The grid's own part of a schedule: the positions of controllable taps, shunts, switches and lines."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints, Texts
from pp_drcc.errors import InputError, listing
from pp_drcc.flow.feeder import Grid

POSITION_COLUMNS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step", "switch": "closed", "line": "in_service"}
SWITCHED_TABLES = ("switch", "line")


@dataclass(frozen=True)
class Devices:
    """Arrays of shape (devices,) unless noted. A switch or line is at 1 if it conducts, and else at 0."""

    table: Texts
    index: Ints
    name: Texts
    price: Floats  # per step or operation
    in_net: Floats  # the position that the net has
    position: Floats  # (periods, devices)
    before: Floats  # (periods, devices) the position in the period before; at first, the net's

    @property
    def operation_cost(self) -> Floats:
        """What the moves into each period cost."""
        return np.asarray(np.abs(self.position - self.before) @ self.price)

    @property
    def ordered(self) -> Bools:
        """(periods, devices) where a device is away from the net's position, or returns to it."""
        return np.asarray((self.position != self.in_net) | (self.position != self.before))

    def select(self, chosen: list[int]) -> "Devices":
        """Return the periods at the positions `chosen`."""
        return replace(self, position=self.position[chosen], before=self.before[chosen])

    def frame(self, table: str, periods: pd.Index) -> pd.DataFrame:
        """Return one table's positions, periods by index."""
        mine = self.table == table
        return pd.DataFrame(self.position[:, mine], periods, pd.Index(self.index[mine], name=table))

    def steps(self, grid: Grid, period: int) -> Floats:
        """Return the position of each of the grid's tap changers. One that is not scheduled stays as it is."""
        scheduled = dict(zip(zip(self.table, self.index, strict=True), self.position[period], strict=True))
        tap_changers = zip(grid.tap_changers.table, grid.tap_changers.index, grid.tap_changers.position, strict=True)
        return np.array([scheduled.get((table, index), own) for table, index, own in tap_changers], dtype=float)

    def impose(self, net: pandapowerNet, period: int) -> None:
        """Give `net` new tables with one period's positions."""
        for table in dict.fromkeys(self.table.tolist()):
            column, switched = POSITION_COLUMNS[table], table in SWITCHED_TABLES
            values = net[table][column].to_numpy(bool if switched else float, copy=True)
            values[self._rows(net, table)] = self.position[period, self.table == table]
            net[table] = net[table].assign(**{column: values})

    def prepare(self, net: pandapowerNet) -> None:
        """Give `net` new tables with the schedule's layout, where just the scheduled tap changers are controllable."""
        self.impose(net, 0)
        for table in POSITION_COLUMNS.keys() - SWITCHED_TABLES:
            if table in self.table or "controllable" in net[table].columns:
                net[table] = net[table].assign(controllable=np.isin(np.arange(len(net[table])), self._rows(net, table)))

    def _rows(self, net: pandapowerNet, table: str) -> Ints:
        wanted = self.index[self.table == table]
        rows: Ints = net[table].index.get_indexer(wanted)
        if (rows < 0).any():
            raise InputError(
                f"The schedule has {table} {listing(wanted[rows < 0])}, and the net does not. "
                "Pass the net that the schedule was made for."
            )
        return rows


def list_devices(table: Texts, index: Ints, name: Texts, price: Floats, in_net: Floats, position: Floats) -> Devices:
    """Return the devices of a whole horizon."""
    return Devices(table, index, name, price, in_net, position, np.vstack([in_net, position[:-1]]))
