"""Reading optional columns of pandapower tables, where absent and NaN both mean "not given"."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats
from pp_drcc.errors import InputError, listing


def numbers(net: pandapowerNet, table: str, column: str, default: float = np.nan) -> Floats:
    """Return a column as floats, with `default` where it is absent or NaN."""
    frame = net[table]
    if column not in frame.columns or not len(frame.index):
        return np.full(len(frame.index), default)
    try:
        values: Floats = frame[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        text = pd.to_numeric(frame[column], errors="coerce").isna() & frame[column].notna()
        raise InputError(
            f"{table} {listing(frame.index[text])}: {column} is not a number. Give a number, or NaN."
        ) from None
    return np.where(np.isnan(values), default, values)


def flags(net: pandapowerNet, table: str, column: str) -> Bools:
    """Return where a column is True. NaN is False, although `astype(bool)` would make it True."""
    return np.asarray(numbers(net, table, column, 0.0) != 0.0)


def require(net: pandapowerNet, table: str, bad: Bools, complaint: str) -> None:
    """Raise an `InputError` that names the rows of `table` where `bad` holds."""
    if bad.any():
        raise InputError(f"{table} {listing(net[table].index[bad])}: {complaint}")
