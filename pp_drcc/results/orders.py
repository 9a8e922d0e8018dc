"""The orders of a schedule: one row for each thing to send."""

import numpy as np
import pandas as pd

from pp_drcc.actions.breaker import ON_OR_OFF
from pp_drcc.actions.catalogue import orders_of
from pp_drcc.results.devices import SWITCHED_TABLES
from pp_drcc.results.setpoints import Setpoints

COLUMNS = {"element": str, "index": np.int64, "name": str, "order": str, "value": float, "unit": str}


def list_orders(setpoints: Setpoints) -> pd.DataFrame:
    """Return each period's orders, those to the grid's devices first. An order holds for its period."""
    elements, devices = setpoints.elements, setpoints.devices
    periods: list[int] = []
    rows: list[tuple[object, ...]] = []
    ordered = devices.ordered
    of_devices, of_elements = (
        list(zip(own.table.tolist(), own.index.tolist(), own.name.tolist(), strict=True)) for own in (devices, elements)
    )
    for period in range(len(setpoints.periods)):
        for k in np.flatnonzero(ordered[period]).tolist():
            order, unit = ("switch", ON_OR_OFF) if devices.table[k] in SWITCHED_TABLES else ("step", "position")
            rows.append((*of_devices[k], order, devices.position[period, k], unit))
        for k, *order_given in orders_of(setpoints.dispatch(period)):
            rows.append((*of_elements[k], *order_given))
        periods += [period] * (len(rows) - len(periods))
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    table.insert(0, "period", setpoints.periods[np.array(periods, dtype=int)])
    return table
