"""What a schedule does, in words."""

from typing import Any

import numpy as np

from pp_drcc.actions.envelope import IMPORT_LIMIT_MW, SIDES, Envelope
from pp_drcc.actions.net_meter import EXPORT_LIMIT_MW
from pp_drcc.actions.redispatch import Redispatch
from pp_drcc.grid.kinds import SHED, Cut
from pp_drcc.results.devices import SWITCHED_TABLES
from pp_drcc.results.schedule import Schedule

_LIMITS = {
    "min_vm_pu": "lower voltage limit",
    "max_vm_pu": "upper voltage limit",
    "max_loading_percent": "loading limit",
    "max_unbalance_percent": "unbalance limit",
    "max_import_mw": "import limit",
    "max_export_mw": "export limit",
}


def counted(count: float, noun: str) -> str:
    """Return "1 step" or "2 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,.0f} {noun}s"


def limit_text(row: Any) -> str:
    """Name the limit in a row of `binding` or `violations`."""
    return f"{row['limit']} of {row['element']} {row['index']}" + (f" on phase {row['phase']}" if row["phase"] else "")


def limit_in_words(row: Any) -> str:
    """Name the same for a reader who does not know pandapower, with the element's name if it has one."""
    return f"the {_LIMITS[row['limit']]} of {place_in_words(row)}"


def place_in_words(row: Any) -> str:
    """Name a limit's element, with its name and its phase if it has those."""
    name = f" ({row['name']})" if row["name"] not in ("", str(row["index"])) else ""
    phase = f" on phase {row['phase']}" if row["phase"] else ""
    return f"{row['element']} {row['index']}{name}{phase}"


def cut_text(schedule: Schedule, cut: Cut) -> str:
    """Say how much is shed or curtailed, and how that is spread."""
    own, table = schedule._setpoints, "load" if cut is SHED else "sgen"
    lost = schedule.shed_mw if cut is SHED else schedule.curtailed_mw
    labels = {column if isinstance(column, str) else f"{table}.{column}": column for column in lost.columns}
    losses = schedule.losses
    mine = (losses["element"] + "." + losses["index"].astype(str)).map(labels).dropna()
    ratio = schedule.shed_ratio if cut is SHED else schedule.curtailment_ratio
    touched = losses.loc[mine.index[mine.isin(ratio.columns[(ratio > 0).any()])]]
    if touched.empty:
        return "nothing"
    noun = "plants and net meters" if cut is not SHED and own.export_cut.any() else f"{table}s"
    text = f"{lost.to_numpy().sum() * own.hours:.4g} MWh at {len(touched)} of {len(mine)} {noun}"
    text += f"; the worst hit loses {touched['lost_share'].max():.0%} of its energy"
    if len(schedule.periods) == 1:
        return text
    return f"{text}, and none is restricted for more than {touched['hours_cut'].max():g} h"


def envelopes_text(schedule: Schedule) -> str:
    """Say what the flexible sites are offered, or nothing if there are none."""
    own = schedule._setpoints
    sites = np.flatnonzero((own.order == Envelope.order) & own.supplied)
    offers = (own.outputs[output.name][:, sites] for output in (EXPORT_LIMIT_MW, IMPORT_LIMIT_MW))
    parts = [
        f"{np.nansum(mw) * own.hours:.4g} MWh of {side}, at least {round(1000 * np.nanmin(mw), 3):.3g} kW"
        for side, mw in zip(SIDES, offers, strict=True)
        if not np.isnan(mw).all()
    ]
    return f"{counted(len(sites), 'site')} may use {', and '.join(parts)}" if parts else ""


def storage_text(schedule: Schedule) -> str:
    """Say what storage moves, or nothing if none is dispatched."""
    dispatched = schedule.storage_e_mwh.notna()
    if not dispatched.any(axis=None):
        return ""
    moved = schedule.storage_p_mw[dispatched] * schedule.period_hours
    return f"{moved.clip(lower=0).sum().sum():.4g} MWh charged, {(-moved).clip(lower=0).sum().sum():.4g} MWh discharged"


def units_text(schedule: Schedule) -> str:
    """Say what the redispatched units generate, or nothing if there are none."""
    own = schedule._setpoints
    if not (units := (own.order == Redispatch.order) & own.supplied).any():
        return ""
    return f"{schedule.totals['redispatched_mw'].sum() * own.hours:.4g} MWh from {own.elements.named(units, 4)}"


def devices_text(schedule: Schedule) -> str:
    """Say what the taps and switches do, or nothing if none is controllable."""
    devices, parts = schedule._setpoints.devices, []
    moves, switched = np.abs(devices.position - devices.before).sum(axis=0), np.isin(devices.table, SWITCHED_TABLES)
    if switched.any():
        parts.append(
            f"{counted(moves[switched].sum(), 'switching operation')}, to the best topology found (no proven optimum)"
        )
    if (~switched).any():
        parts.append(f"{counted(moves[~switched].sum(), 'step')} of taps and shunts")
    return "; ".join(parts)
