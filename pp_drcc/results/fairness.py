"""How the loss is spread over the elements."""

import numpy as np
import pandas as pd

from pp_drcc.actions.cap import wanted_mw
from pp_drcc.actions.net_meter import EXPECTED_EXPORT_MW
from pp_drcc.results.setpoints import Setpoints


def loss_by_element(setpoints: Setpoints) -> pd.DataFrame:
    """Return one row for each supplied load and sgen, with what it loses over the horizon, the largest share first."""
    elements, hours = setpoints.elements, setpoints.hours
    energy = hours * wanted_mw(setpoints.forecast.real, setpoints.outputs).sum(axis=0)
    energy += hours * np.nansum(setpoints.outputs[EXPECTED_EXPORT_MW.name], axis=0)
    lost = hours * (setpoints.cut + setpoints.export_cut).sum(axis=0)
    share = np.divide(lost, energy, out=setpoints.ratio.max(axis=0), where=energy > 0)
    table = pd.DataFrame(
        {
            "element": elements.table,
            "index": elements.index,
            "name": elements.name,
            "block": setpoints.block,
            "lost_mwh": lost,
            "lost_share": np.minimum(share, 1) + 0.0,
            "hours_cut": hours * ((setpoints.ratio > 0) | (setpoints.export_cut > 0)).sum(axis=0),
        }
    )
    listed: pd.DataFrame = table[setpoints.supplied & (elements.is_load | elements.is_plant)]
    return listed.sort_values("lost_share", ascending=False, kind="stable", ignore_index=True)
