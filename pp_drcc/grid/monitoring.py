"""From a feeder's quantities to the buses, lines and transformers that users know."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats, Ints, Texts
from pp_drcc.grid.elements import names
from pp_drcc.grid.limits import RATED_TABLES, TOLERANCE_PERCENT, Limits

SLACK_TABLES = ("ext_grid", "gen")
MONITORED_TABLES = ("bus", *RATED_TABLES, *SLACK_TABLES)
_EXCHANGE_TOLERANCE = 1e-6  # of an exchange limit, or of 1 MW: as near as a voltage may come to its own


@dataclass(frozen=True)
class Monitored:
    """The rows of the `MONITORED_TABLES`, in that order. A position among them is a *place*."""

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
        """Return the factor from percent to the unit that users know: pu for a bus. Others stay as they are."""
        return np.where(places < len(self.index["bus"]), 0.01, 1.0)

    def describe(self, places: Ints, upper: Bools) -> dict[str, Texts | Ints]:
        """Return the columns that name one limit of each place, its lower or its `upper` one."""
        tables = np.repeat(MONITORED_TABLES, [len(index) for index in self.index.values()])[places]
        of_bus, of_slack = np.where(upper, "max_vm_pu", "min_vm_pu"), np.where(upper, "max_import_mw", "max_export_mw")
        return {
            "element": tables,
            "index": np.concatenate([index.to_numpy(np.int64) for index in self.index.values()])[places],
            "name": self.name[places],
            "limit": np.select(
                [tables == "bus", np.isin(tables, SLACK_TABLES)], [of_bus, of_slack], "max_loading_percent"
            ),
        }

    def with_exchange(self, limits: Limits, slacks: tuple[tuple[str, int], ...], exchange: Floats) -> Limits:
        """Return a feeder's limits with those on the MW from its slacks, `exchange` (2, slacks), after them."""
        rows = self.rows_of(slacks)
        return Limits(
            lower=np.append(limits.lower, exchange[0]),
            upper=np.append(limits.upper, exchange[1]),
            table=np.append(limits.table, [table for table, _ in slacks]),
            row=np.hstack([limits.row, [rows, rows]]),
        )

    def rows_of(self, slacks: tuple[tuple[str, int], ...]) -> Ints:
        """Return the position of each slack in its table."""
        return np.array([self.index[table].get_loc(index) for table, index in slacks], dtype=int)

    def place_of(self, limits: Limits, quantities: Ints, upper: Bools) -> Ints:
        """Return the place that sets the lower or the `upper` bound of each quantity."""
        first = np.array([self.span[table].start for table in limits.table[quantities].tolist()], dtype=int)
        return np.asarray(first + limits.row[upper.astype(int), quantities])


@dataclass(frozen=True)
class Measurements:
    """One feeder's places, buses first. Fused buses read one quantity, and a trafo3w the largest of three."""

    place: Ints  # (measurements,)
    quantity: Ints  # (measurements,)
    windings: Ints  # (2, others) a measurement, and a further quantity that it reads
    lower: Floats  # (measurements,) in percent
    upper: Floats
    tolerance: Floats | float = TOLERANCE_PERCENT

    def with_exchange(self, monitored: Monitored, limits: Limits, slacks: int) -> "Measurements":
        """Return these and one for each slack with a limit. `limits` is what `Monitored.with_exchange` returned."""
        quantity = len(limits.upper) + np.arange(-slacks, 0)
        quantity = quantity[np.isfinite(limits.lower[quantity]) | np.isfinite(limits.upper[quantity])]
        if not len(quantity):
            return self
        lower, upper = limits.lower[quantity], limits.upper[quantity]
        size = np.maximum(np.nan_to_num(np.abs([lower, upper]), posinf=0).max(axis=0), 1)
        return replace(
            self,
            place=np.append(self.place, monitored.place_of(limits, quantity, np.ones(len(quantity), bool))),
            quantity=np.append(self.quantity, quantity),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            tolerance=np.append(np.full(len(self.place), self.tolerance), _EXCHANGE_TOLERANCE * size),
        )

    def read(self, values: Floats) -> Floats:
        """Turn `values` (quantities, cases) into (measurements, cases)."""
        readings = values[self.quantity]
        for measurement, quantity in self.windings.T:
            np.maximum(readings[measurement], values[quantity], out=readings[measurement])
        return readings

    def count_beyond(self, readings: Floats) -> tuple[Ints, Bools]:
        """Return the number of cases below and above each limit, (2, measurements), and the cases that hold them all.

        A case that has diverged is beyond no limit, and holds none.
        """
        counts, held = np.zeros((2, len(readings)), int), np.isfinite(readings[0])
        sides = (np.less, np.fmin, self.lower - self.tolerance), (np.greater, np.fmax, self.upper + self.tolerance)
        for count, (passes, extreme, bound) in zip(counts, sides, strict=True):
            passed = np.flatnonzero(passes(extreme.reduce(readings, axis=1), bound))  # few ever are
            beyond = passes(readings[passed], bound[passed, None])
            count[passed] = beyond.sum(axis=1)
            held &= ~beyond.any(axis=0)
        return counts, held


def list_monitored(net: pandapowerNet) -> Monitored:
    """Collect the net's buses and rated branches."""
    all_names = [name for table in MONITORED_TABLES for name in names(net, table)]
    return Monitored({table: net[table].index for table in MONITORED_TABLES}, np.array(all_names, dtype=str))


def list_measurements(monitored: Monitored, limits: Limits, buses: Ints, bus_node: Ints, bands: Floats) -> Measurements:
    """Return the measurements of a feeder. Each bus keeps its own band, from `bands` (2, all buses) in pu."""
    rated = np.flatnonzero((limits.table != "bus") & (limits.table != "switch") & (limits.table != "impedance"))
    places, first, measurement = np.unique(
        monitored.place_of(limits, rated, np.ones(len(rated), bool)), return_index=True, return_inverse=True
    )
    others = np.flatnonzero(first[measurement] != np.arange(len(rated)))
    return Measurements(
        place=np.concatenate([buses, places]),
        quantity=np.concatenate([bus_node, rated[first]]),
        windings=np.array([len(buses) + measurement[others], rated[others]]),
        lower=np.concatenate([100 * bands[0, buses], limits.lower[rated[first]]]),
        upper=np.concatenate([100 * bands[1, buses], limits.upper[rated[first]]]),
    )
