"""What a schedule does, in words."""

from typing import Any

import numpy as np

from pp_drcc.actions.redispatch import Redispatch
from pp_drcc.results.devices import SWITCHED_TABLES
from pp_drcc.results.schedule import Schedule


def counted(count: float, noun: str) -> str:
    """Return "1 step" or "2 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,.0f} {noun}s"


def limit_text(row: Any) -> str:
    """Name the limit in a row of `binding` or `violations`."""
    return f"{row['limit']} of {row['element']} {row['index']}" + (f" on phase {row['phase']}" if row["phase"] else "")


def cut_text(schedule: Schedule, table: str, mwh: float) -> str:
    """Say how much the loads or the sgens lose, and how that is spread."""
    losses = schedule.losses[schedule.losses["element"].isin([table, f"asymmetric_{table}"])]
    touched = losses[losses["hours_cut"] > 0]
    if touched.empty:
        return "nothing"
    text = f"{mwh:.4g} MWh at {len(touched)} of {len(losses)} {table}s"
    text += f"; the worst hit loses {touched['lost_share'].max():.0%} of its energy"
    if len(schedule.periods) == 1:
        return text
    return f"{text}, and none is cut for over {touched['hours_cut'].max():g} h"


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
            f"{counted(moves[switched].sum(), 'switching operation')}, to the best layout found (no proven optimum)"
        )
    if (~switched).any():
        parts.append(f"{counted(moves[~switched].sum(), 'step')} of taps and shunts")
    return "; ".join(parts)
