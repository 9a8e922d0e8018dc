"""Lists of limits, each with an amount: those that bind, or those that cannot be met."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.grid.gauges import Watched


@dataclass(frozen=True)
class LimitRows:
    """Arrays of shape (rows,)."""

    period: Ints
    place: Ints
    upper: Bools
    bound: Floats  # in percent
    amount: Floats

    @staticmethod
    def joined(parts: "list[LimitRows]") -> "LimitRows":
        """Return the rows of all parts, of which there is at least one."""
        return LimitRows(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))

    def frame(self, watched: Watched, periods: pd.Index) -> pd.DataFrame:
        """Return the columns period, element, index, name, limit and value."""
        named = watched.describe(self.place, self.upper)
        value = np.round(self.bound * watched.per_percent(self.place), 12)
        return pd.DataFrame({"period": periods[self.period], **named, "value": value})
