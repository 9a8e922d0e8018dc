"""The arrays behind a schedule, and how they map onto a net."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.errors import InputError, listing
from pp_drcc.grid.elements import TABLES, Roster
from pp_drcc.grid.grid import Grid

_PER_ELEMENT = ("forecast", "power", "ratio", "q_per_p", "price", "energy")


@dataclass(frozen=True)
class Setpoints:
    """Arrays of shape (periods, elements) unless noted. Powers keep their table's sign."""

    periods: pd.Index
    hours: float
    formulation: str
    roster: Roster
    supplied: Bools  # (elements,)
    forecast: Complexes  # MVA
    power: Complexes  # MVA, as scheduled
    ratio: Floats  # shed or curtailed
    q_per_p: Floats  # Mvar of reactive error per MW of active error
    price: Floats  # per MWh shed or curtailed
    energy: Floats  # MWh in dispatched storage after the period, else NaN
    slacks: tuple[tuple[str, int], ...]
    buy: Floats  # (periods, slacks)
    sell: Floats  # (periods, slacks)

    @property
    def cut(self) -> Floats:
        """The MW shed or curtailed."""
        return self.ratio * self.forecast.real

    @property
    def reactive_support(self) -> Floats:
        """The Mvar by which each sgen is set off its forecast power factor, and zero for the others."""
        return np.where(self.roster.table == "sgen", self.power.imag - self.forecast.imag * (1 - self.ratio), 0)

    def drawn(self, period: int) -> tuple[Complexes, Complexes]:
        """Return each element's demand at the forecast, and its demand per MW of error."""
        sign = self.roster.sign
        return sign * self.power[period], sign * (1 + 1j * self.q_per_p[period]) * (1 - self._error_ratio(period))

    def lost(self, period: int, errors: Floats) -> Floats:
        """Return the MW shed or curtailed when the errors are `errors` (elements,)."""
        return np.asarray(self.ratio[period] * self.forecast[period].real + self._error_ratio(period) * errors)

    def _error_ratio(self, period: int) -> Floats:
        """In the paper, shedding leaves a load's error as it is."""
        return np.where((self.formulation == "paper") & (self.roster.table == "load"), 0, self.ratio[period])

    def select(self, chosen: list[int]) -> "Setpoints":
        """Return the periods at the positions `chosen`."""
        rows = {name: getattr(self, name)[chosen] for name in ("periods", "buy", "sell", *_PER_ELEMENT)}
        return replace(self, **rows)

    def position(self, period: Hashable | None) -> int:
        """Find a period by its label or, among labels that are not integers, by position. None is the last."""
        if period is None:
            return len(self.periods) - 1
        if isinstance(period, Integral) and not pd.api.types.is_numeric_dtype(self.periods):
            if -len(self.periods) <= int(period) < len(self.periods):
                return int(period) % len(self.periods)
        elif period in self.periods:
            found = np.atleast_1d(np.arange(len(self.periods))[self.periods.get_loc(period)])
            if len(found) == 1:  # a date alone matches a whole day
                return int(found[0])
        raise InputError(
            f"period {period!r} is not one period of the schedule. Choose from {listing(self.periods, 4)}."
        )

    def columns_for(self, roster: Roster) -> Ints:
        """Return the schedule's position of each element of a net, whose rows may be in another order."""
        ours = {label: position for position, label in enumerate(self.roster.labels)}
        if odd := sorted(set(ours) ^ set(roster.labels)):
            where = ("schedule", "net") if odd[0] in ours else ("net", "schedule")
            same_side = [label for label in odd if (label in ours) == (odd[0] in ours)]
            raise InputError(
                f"The {where[0]} has {listing(same_side)}, and the {where[1]} does not. "
                "Pass the net that the schedule was made for."
            )
        return np.array([ours[label] for label in roster.labels], dtype=int)

    def aligned_with(self, grid: Grid) -> "Setpoints":
        """Return the set-points with elements and slacks in the grid's order."""
        columns, slacks = self.columns_for(grid.elements), tuple(feeder.slack for feeder in grid.feeders)
        known = {slack: position for position, slack in enumerate(self.slacks)}
        for table, index in set(slacks) - set(known):
            raise InputError(f"{table} {index} supplied nothing in the schedule. Pass the net that it was made for.")
        order = [known[slack] for slack in slacks]
        return replace(
            self,
            roster=grid.elements,
            supplied=grid.supplied,
            slacks=slacks,
            buy=self.buy[:, order],
            sell=self.sell[:, order],
            **{name: getattr(self, name)[:, columns] for name in _PER_ELEMENT},
        )

    def impose(self, net: pandapowerNet, roster: Roster, period: int) -> None:
        """Give `net`, whose elements are `roster`, new tables with one period's set-points."""
        power = self.power[period, self.columns_for(roster)]
        for table in TABLES:
            if len(mine := power[roster.table == table]):
                net[table] = net[table].assign(p_mw=mine.real, q_mvar=mine.imag, scaling=1.0)
