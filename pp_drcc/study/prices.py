"""Prices per MWh, from the arguments, the net's `poly_cost` or the paper's defaults."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.grid.columns import numbers
from pp_drcc.uncertainty.periods import line_up

Price: TypeAlias = float | ArrayLike | pd.Series
Slacks: TypeAlias = tuple[tuple[str, int], ...]  # table and index of each
DEFAULT_BUY, DEFAULT_SELL = 90.0, 45.0


@dataclass(frozen=True)
class Prices:
    """What energy costs in each period."""

    buy: Floats  # (periods, slacks)
    sell: Floats  # (periods, slacks)
    shed: Floats  # (periods,) for loads without a price of their own

    def select(self, chosen: list[int]) -> "Prices":
        """Return the periods at the positions `chosen`."""
        return Prices(self.buy[chosen], self.sell[chosen], self.shed[chosen])


def read_prices(
    net: pandapowerNet, slacks: Slacks, periods: pd.Index, buy: Price | None, sell: Price | None, shed: Price | None
) -> Prices:
    """Settle the prices. A sell price that the user did not give never rises above the buy price."""
    costs = net.poly_cost
    linear = dict(
        zip(
            zip(costs["et"], costs["element"], strict=True),
            numbers(net, "poly_cost", "cp1_eur_per_mw"),
            strict=True,
        )
    )
    own = np.tile([linear.get(slack, np.nan) for slack in slacks], (len(periods), 1))
    buying, selling = np.nan_to_num(own, nan=DEFAULT_BUY), np.nan_to_num(own, nan=DEFAULT_SELL)
    if buy is not None:
        buying[:] = per_period("buy_price", buy, periods)[:, None]
    selling[:] = np.minimum(selling, buying) if sell is None else per_period("sell_price", sell, periods)[:, None]
    for period, slack in np.argwhere(selling > buying):
        table, index = slacks[slack]
        raise InputError(
            f"sell_price {selling[period, slack]:g} is above buy_price {buying[period, slack]:g} at {table} "
            f"{index} in period {periods[period]}. The cost is convex only if buy_price >= sell_price; change one."
        )
    shedding = per_period("shed_price", shed, periods)
    if (shedding < 0).any():
        raise InputError(f"shed_price is negative in period {periods[shedding < 0][0]}. Give 0 or more.")
    return Prices(buying, selling, shedding)


def per_period(name: str, price: Price | None, periods: pd.Index, unit: str = "per MWh", gaps: bool = False) -> Floats:
    """Return one number for each period. With `gaps` it may be NaN or infinite."""
    if isinstance(price, pd.Series) and not isinstance(price.index, pd.RangeIndex):
        price = price.iloc[line_up(price.index, periods, name)]
    try:
        values = np.asarray(price, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {price!r}. Give a number {unit}, or one per period.") from None
    if values.ndim > 1 or (values.ndim == 1 and len(values) != len(periods)):
        raise InputError(
            f"{name} has {values.size} values for {len(periods)} period(s). Give one number, or one per period."
        )
    values = np.full(len(periods), values)
    if not gaps and not np.isfinite(values).all():
        raise InputError(f"{name} is not finite in period {periods[~np.isfinite(values)][0]}. Give a number.")
    return values
