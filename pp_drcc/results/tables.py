"""The `res_drcc_*` tables of one period."""

import numpy as np
import pandas as pd

from pp_drcc.arrays import Bools, Floats
from pp_drcc.grid.grid import Grid
from pp_drcc.grid.limits import RATED_TABLES
from pp_drcc.results.check import Check
from pp_drcc.results.setpoints import Setpoints


def own_tables(grid: Grid, setpoints: Setpoints, period: int, check: Check) -> dict[str, pd.DataFrame]:
    """Return flat tables of floats on each element's own index, which is what survives `to_json`."""
    elements, watched = grid.elements, grid.watched
    forecast, ratio = setpoints.forecast[period].real * elements.in_service, setpoints.ratio[period]
    flowing = setpoints.power[period] * grid.supplied
    common = {"forecast_mw": forecast, "p_mw": flowing.real, "q_mvar": flowing.imag}
    of_elements = {
        "load": {**common, "shed_mw": ratio * forecast, "shed_ratio": ratio, "unserved_mw": forecast * ~grid.supplied},
        "sgen": {**common, "curtailed_mw": ratio * forecast, "curtailment_ratio": ratio},
        "storage": {**common, "e_mwh": setpoints.energy[period]},
    }
    shares = np.zeros((2, len(watched.name))) + 0 * check.value
    for (place, upper), cases in check.verdict.ac.beyond.items():
        shares[int(upper), place] = cases / check.verdict.ac.cases
    of_buses = {
        "vm_pu": check.value / 100,
        "vm_linear_pu": check.linear / 100,
        "vm_low_pu": check.low / 100,
        "vm_high_pu": check.high / 100,
        "margin_pu": check.margin / 100,
        "share_below": shares[0],
        "share_above": shares[1],
    }
    of_branches = {
        "loading_percent": check.value,
        "loading_linear_percent": check.linear,
        "loading_high_percent": check.high,
        "margin_percent": check.margin,
        "share_above": shares[1],
    }
    tables = {}
    for table, columns in of_elements.items():
        mine = elements.table == table
        tables[f"res_drcc_{table}"] = _frame(columns, mine, pd.Index(elements.index[mine]))
    for table in ("bus", *RATED_TABLES):
        columns = of_buses if table == "bus" else of_branches
        tables[f"res_drcc_{table}"] = _frame(columns, watched.span[table], watched.index[table].copy())
    return tables


def _frame(columns: dict[str, Floats], rows: slice | Bools, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.array(list(columns.values()))[:, rows].T + 0.0, index=index, columns=list(columns))
