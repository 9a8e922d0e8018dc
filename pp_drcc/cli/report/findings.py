"""What lies behind the orders: who loses how much, what the grid does, and which limits bind."""

import numpy as np
import pandas as pd

from pp_drcc.cli.report.markup import paragraph, table
from pp_drcc.cli.report.phrases import amount, figure, percent, when
from pp_drcc.results.devices import SWITCHED_TABLES
from pp_drcc.results.result import Result
from pp_drcc.results.wording import counted

_WORST_HIT = 8
_MOST_LIMITS = 20
# Each limit's words, and the step in which one would think of relaxing it, as a number and in words.
_LIMITS = {
    "min_vm_pu": ("voltage ≥", 0.01, "0.01 pu"),
    "max_vm_pu": ("voltage ≤", 0.01, "0.01 pu"),
    "max_loading_percent": ("loading ≤", 1.0, "point"),
    "max_import_mw": ("import ≤", 0.001, "kW"),
    "max_export_mw": ("export ≤", 0.001, "kW"),
}


def spread_of_loss(result: Result) -> str:
    """Return a sentence each on loads and generators, and those hit worst; or nothing if nothing is cut."""
    losses, parts = result.losses, []
    for element, noun in (("load", "load"), ("sgen", "generator")):
        of_kind = losses[losses["element"] == element]
        hit = of_kind[of_kind["hours_cut"] > 0]
        if hit.empty:
            continue
        text = (
            f"The loss falls on {len(hit):,} of {counted(len(of_kind), noun)}. The worst hit loses "
            f"{percent(hit['lost_share'].max())} of its energy, and the median of all "
            f"{percent(of_kind['lost_share'].median())}."
        )
        if len(result.periods) > 1:
            text += f" None is cut for more than {hit['hours_cut'].max():g} h."
        header = ("Element", "Name", "Loses", "Of its energy", "Cut for")
        parts += [paragraph(text), table(header, _losers(hit), numbers=3, most=_WORST_HIT, rest_in="schedule.csv")]
    return "".join(parts)


def _losers(hit: pd.DataFrame) -> list[tuple[str, ...]]:
    """Return a row for each block, and for each element outside the blocks. A block has its worst member's share."""
    label = (hit["element"] + " " + hit["index"].astype(str)).where(hit["block"] == "", "block " + hit["block"])
    return [
        (
            str(who),
            "" if own["block"].iloc[0] else own["name"].iloc[0],
            amount(own["lost_mwh"].sum(), "Wh"),
            percent(own["lost_share"].max()),
            f"{own['hours_cut'].max():g} h",
        )
        for who, own in hit.groupby(label, sort=False)
    ]


def grid_actions(result: Result) -> str:
    """Return what taps and switches do or could do, and where the grid is meshed; or nothing."""
    devices, parts = result._setpoints.devices, []
    moves, switched = np.abs(devices.position - devices.before).sum(axis=0), np.isin(devices.table, SWITCHED_TABLES)
    if switched.any():
        parts.append(
            paragraph(
                f"The layout takes {counted(moves[switched].sum(), 'switching operation')} and holds for all periods. "
                "It is the best that the search found. The search proves no optimum: a cheaper layout may exist."
            )
        )
    if (~switched).any():
        parts.append(paragraph(f"Taps and shunts move by {counted(moves[~switched].sum(), 'step')} in all."))
    rows = [
        (
            f"{devices.table[k]} {devices.index[k]}",
            devices.name[k],
            f"{devices.in_net[k]:g}",
            " to ".join(dict.fromkeys(f"{extreme(devices.position[:, k]):g}" for extreme in (np.min, np.max))),
            f"{moves[k]:g}",
        )
        for k in np.flatnonzero(~switched & (moves > 0))
    ]
    if rows:
        header = ("Element", "Name", "Position in the net", "Scheduled", "Steps")
        parts.append(table(header, rows, numbers=3, most=_MOST_LIMITS, rest_in="summary.json"))
    if result.meshed:
        parts.append(paragraph(f"{result._remarks.loops} If it should be radial, check its switches.", "warning"))
    if could_help := result._could_help_text():
        parts.append(paragraph(f"Less might be cut after {could_help}."))
    return "".join(parts)


def binding_limits(result: Result) -> str:
    """Return the limits that bind, dearest first."""
    found = []
    for _, own in result.binding.groupby(["element", "index", "limit"], sort=False):
        first = own.iloc[0]
        words, step, step_words = _LIMITS[first["limit"]]
        saving = own["shadow_price"].sum() * step
        row = (
            f"{first['element']} {first['index']}",
            "" if first["name"] == str(first["index"]) else first["name"],
            f"{words} {_bounds(first['limit'], own['value'])}",
            when(result, np.asarray(result.periods.isin(own["period"]))),
            f"{figure(saving)} per {step_words}",
        )
        found.append((saving, row))
    if not found:
        return paragraph("No limit has a shadow price." if len(result.orders) else "No limit binds.")
    rows = [row for _, row in sorted(found, key=lambda own: -own[0])]
    header = ("Element", "Name", "Limit", "When", "Saving if relaxed")
    return table(header, rows, numbers=1, most=_MOST_LIMITS, rest_in="summary.json")


def _bounds(limit: str, values: "pd.Series[float]") -> str:
    """An exchange limit may differ from period to period."""
    if limit.endswith("_mw"):
        return " to ".join(dict.fromkeys(amount(value, "W") for value in (values.min(), values.max())))
    return f"{values.iloc[0]:g} pu" if limit.endswith("_pu") else f"{values.iloc[0]:g} %"
