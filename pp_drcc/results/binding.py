"""Lists of limits, each with an amount: those that bind, or those that cannot be met."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.grid.limits import UNBALANCE, Limits
from pp_drcc.grid.monitoring import SLACK_TABLES, Monitored
from pp_drcc.solve.outcome import BlockOutcome

_BOTH_SIDES = 0.01  # the least share of a two-sided limit's dual for which a side counts as binding


@dataclass(frozen=True)
class LimitRows:
    """Arrays of shape (rows,)."""

    period: Ints
    place: Ints
    upper: Bools
    bound: Floats  # in percent, or in MW drawn
    amount: Floats

    @staticmethod
    def joined(parts: "list[LimitRows]") -> "LimitRows":
        """Return the rows of all parts, of which there is at least one."""
        return LimitRows(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))

    def frame(self, monitored: Monitored, periods: pd.Index, **amounts: Floats | list[str]) -> pd.DataFrame:
        """Return the columns period, element, index, name, limit and value, then `amounts`, and phase."""
        named = monitored.describe(self.place, self.upper)
        sign = np.where(named["limit"] == "max_export_mw", -1, 1)
        value = np.round(sign * self.bound * monitored.per_percent(self.place), 12) + 0.0
        return pd.DataFrame(
            {"period": periods[self.period], **named, "value": value, **amounts, "phase": monitored.phase(self.place)}
        )


def limit_rows(
    monitored: Monitored, limits: Limits, period: int, amount: Floats, upper: Bools, also: Bools | bool = False
) -> LimitRows:
    """Return the quantities that have an `amount` or are `also` wanted, on the side that `upper` says."""
    quantities = np.flatnonzero((amount > 0) | also)
    upper = upper[quantities]
    return LimitRows(
        period=np.full(len(quantities), period),
        place=monitored.place_of(limits, quantities, upper),
        upper=upper,
        bound=np.where(upper, limits.upper[quantities], limits.lower[quantities]),
        amount=amount[quantities],
    )


def binding_rows(monitored: Monitored, limits: Limits, period: int, block: BlockOutcome) -> LimitRows:
    """Return the limits that bind in one block, with their shadow prices.

    Moving one bound of a band by d widens it by d / 2 and moves its centre by as much.
    """
    is_loading = ~np.isin(limits.table[block.quantity], ("bus", *SLACK_TABLES))
    is_loading |= limits.aspect[block.quantity] == UNBALANCE
    upper_share = np.where(is_loading, 1.0, (1 + block.side) / 2)
    parts = []
    for upper, share in ((False, 1 - upper_share), (True, upper_share)):
        price = np.bincount(block.quantity, block.shadow * share * (share > _BOTH_SIDES), len(limits.table))
        narrowing = block.quantity[
            np.not_equal(block.narrows, 0) & ((np.greater(block.narrows, 0) | is_loading) == upper)
        ]
        also = np.isin(np.arange(len(price)), narrowing)
        parts.append(limit_rows(monitored, limits, period, price.astype(float), np.full(len(price), upper), also))
    return LimitRows.joined(parts)
