"""From a feeder's quantities to the buses, lines and transformers that users know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints, Texts
from pp_drcc.grid.elements import names
from pp_drcc.grid.limits import RATED_TABLES, TOLERANCE_PERCENT, Limits

WATCHED_TABLES = ("bus", *RATED_TABLES)


@dataclass(frozen=True)
class Watched:
    """All buses, lines, trafos and trafo3ws of the net, in that order. A position among them is a *place*."""

    index: dict[str, pd.Index]
    name: Texts  # (places,)

    @cached_property
    def span(self) -> dict[str, slice]:
        """The places of each table."""
        stops = np.cumsum([len(index) for index in self.index.values()]).tolist()
        return {
            table: slice(stop - len(self.index[table]), stop) for table, stop in zip(self.index, stops, strict=True)
        }

    def per_percent(self, places: Ints) -> Floats:
        """Return the factor from percent to the unit that users know: pu for a bus, percent for a branch."""
        return np.where(places < len(self.index["bus"]), 0.01, 1.0)

    def describe(self, places: Ints, upper: Bools) -> dict[str, Texts | Ints]:
        """Return the columns that name one limit of each place, its lower or its `upper` one."""
        tables = np.repeat(WATCHED_TABLES, [len(index) for index in self.index.values()])[places]
        return {
            "element": tables,
            "index": np.concatenate([index.values for index in self.index.values()]).astype(np.int64)[places],
            "name": self.name[places],
            "limit": np.where(tables != "bus", "max_loading_percent", np.where(upper, "max_vm_pu", "min_vm_pu")),
        }

    def place_of(self, limits: Limits, quantities: Ints, upper: Bools) -> Ints:
        """Return the place that sets the lower or the `upper` bound of each quantity."""
        first = np.array([self.span[table].start for table in limits.table[quantities].tolist()], dtype=int)
        return np.asarray(first + limits.row[upper.astype(int), quantities])


@dataclass(frozen=True)
class Gauges:
    """One feeder's places, buses first. Fused buses read one quantity, and a trafo3w the largest of three."""

    place: Ints  # (gauges,)
    quantity: Ints  # (gauges,)
    windings: Ints  # (2, others) a gauge, and a further quantity that it reads
    lower: Floats  # (gauges,) in percent
    upper: Floats

    def read(self, values: Floats) -> Floats:
        """Turn `values` (quantities, cases) into (gauges, cases)."""
        readings = values[self.quantity]
        for gauge, quantity in self.windings.T:
            np.maximum(readings[gauge], values[quantity], out=readings[gauge])
        return readings

    def beyond(self, readings: Floats) -> tuple[Bools, Bools]:
        """Return where `readings` are below and where above their limits. NaN is neither."""
        return readings < self.lower[:, None] - TOLERANCE_PERCENT, readings > self.upper[:, None] + TOLERANCE_PERCENT


def list_watched(net: pandapowerNet) -> Watched:
    """Collect the net's buses and rated branches."""
    all_names = [name for table in WATCHED_TABLES for name in names(net, table)]
    return Watched({table: net[table].index for table in WATCHED_TABLES}, np.array(all_names, dtype=str))


def list_gauges(watched: Watched, limits: Limits, buses: Ints, bus_node: Ints, bands: Floats) -> Gauges:
    """Return the gauges of a feeder. Each bus keeps its own band, from `bands` (2, all buses) in pu."""
    rated = np.flatnonzero((limits.table != "bus") & (limits.table != "switch") & (limits.table != "impedance"))
    places, first, gauge = np.unique(
        watched.place_of(limits, rated, np.ones(len(rated), bool)), return_index=True, return_inverse=True
    )
    others = np.flatnonzero(first[gauge] != np.arange(len(rated)))
    return Gauges(
        place=np.concatenate([buses, places]),
        quantity=np.concatenate([bus_node, rated[first]]),
        windings=np.array([len(buses) + gauge[others], rated[others]]),
        lower=np.concatenate([100 * bands[0, buses], limits.lower[rated[first]]]),
        upper=np.concatenate([100 * bands[1, buses], limits.upper[rated[first]]]),
    )
