"""The fleet at a glance: as a table, as a page, and in a few lines."""

import re
from collections.abc import Mapping

import pandas as pd

from pp_drcc.cli.fleet.jobs import Failure
from pp_drcc.cli.fleet.records import Record
from pp_drcc.cli.report.markup import Link, frame, section, table, tile
from pp_drcc.cli.report.phrases import amount, percent
from pp_drcc.results.wording import counted

DONE = "done"
_STATUS = {1: "internal error", 2: "bad input", 3: "infeasible", 4: "not converged"}
_FIRST_COLUMNS = ["grid", "status", "lost_mwh", "risk"]
_RISKIEST = 10
_PRINTED = 5
_RISK = {
    "solve": "Risk is the estimated chance that some limit is passed, in the grid's worst period.",
    "backtest": "Risk is the share of the measured periods in which some limit was passed, under the first method.",
}


def rank(finished: Mapping[str, Record], failed: Mapping[str, Failure]) -> pd.DataFrame:
    """Return a row per grid: those that failed, and then the others by energy lost and by risk."""
    rows = [
        {"grid": name, "status": DONE, **own.figures, "warnings": len(own.warnings), "report": f"{name}/report.html"}
        for name, own in finished.items()
    ]
    rows += [
        {"grid": name, "status": _STATUS[own.code], "reason": _in_one_line(own.reason)} for name, own in failed.items()
    ]
    columns = dict.fromkeys([*_FIRST_COLUMNS, *(rows[0] if finished else ()), "warnings", "report", "reason"])
    grids = pd.DataFrame(rows, columns=list(columns), dtype=object)
    counts = [name for name, value in rows[0].items() if type(value) is int]
    grids = grids.astype(dict.fromkeys(counts, "Int64"))  # which stay whole beside the gaps of failed grids
    order = grids[_FIRST_COLUMNS].astype({"lost_mwh": float, "risk": float})
    order = order.sort_values(["lost_mwh", "risk", "grid"], ascending=[False, False, True], na_position="first")
    return grids.loc[order.index].reset_index(drop=True)


def summary(grids: pd.DataFrame, kept: int) -> str:
    """Return the lines to print. `kept` grids were up to date."""
    done, failed = grids[grids["status"] == DONE], grids[grids["status"] != DONE]
    earlier = f" ({kept} kept from an earlier run)" if kept else ""
    lines = [f"{counted(len(grids), 'grid')}: {len(done)} done{earlier}, {len(failed)} failed"]
    if len(done):
        most, riskiest = done.iloc[0], _by_risk(done).iloc[0]
        where = f", most in {most['grid']} ({amount(most['lost_mwh'], 'Wh')})" if most["lost_mwh"] else ""
        lines.append(f"  energy lost   {amount(done['lost_mwh'].sum(), 'Wh')}{where}")
        lines.append(f"  highest risk  {_risk(riskiest['risk'])}, in {riskiest['grid']}")
    for row in failed.head(_PRINTED).to_dict("records"):
        lines.append(f"  {row['grid']}: {row['status']}. {row['reason']}")
    if len(failed) > _PRINTED:
        lines.append(f"  fleet.csv has the other {len(failed) - _PRINTED} that failed.")
    return "\n".join(lines)


def page(grids: pd.DataFrame, command: str, source: str, warnings: list[str]) -> str:
    """Return the report, with a link to each grid's own."""
    done, failed = grids[grids["status"] == DONE], grids[grids["status"] != DONE]
    figures = [
        (f"{len(done)} of {len(grids)}", "grids done"),
        (str((done["lost_mwh"] > 0).sum()), "lose energy"),
        (amount(done["lost_mwh"].sum(), "Wh"), "shed or curtailed"),
        (_risk(done["risk"].astype(float).max()), "highest risk"),
    ]
    reasons = failed[["grid", "status", "reason"]].to_numpy().tolist()
    failures = table(["Name", "Status", "Reason"], reasons, numbers=0, most=len(failed), rest_in="fleet.csv")
    at_risk = _by_risk(done[done["risk"].astype(float) > 0]).head(_RISKIEST)
    verdict = f"{len(failed)} of {counted(len(grids), 'grid')} failed." if reasons else "Every grid is done."
    return frame(
        title=f"{'Schedules' if command == 'solve' else 'Backtests'} for {source}",
        subtitle=counted(len(grids), "grid"),
        figures="".join(tile(*own) for own in figures),
        tone="bad" if reasons else "",
        verdict=f"{verdict} A grid's own report says how far its orders can be relied on.",
        warnings=warnings,
        sections=[
            section("Grids that failed", failures if reasons else ""),
            section("The highest risks", _listed(at_risk)),
            section("All grids, by energy lost", _listed(done)),
        ],
        method=_RISK[command],
    )


def _in_one_line(reason: str) -> str:
    return " ".join(re.sub(r"(?<![.:])\n", ". ", reason).split())


def _by_risk(done: pd.DataFrame) -> pd.DataFrame:
    return done.sort_values("risk", ascending=False, kind="stable", key=lambda risk: risk.astype(float))


def _risk(share: float) -> str:
    return "unknown" if pd.isna(share) else percent(share)


def _listed(done: pd.DataFrame) -> str:
    rows: list[list[str | Link]] = [
        [
            Link(row["grid"], row["report"]),
            amount(row["lost_mwh"], "Wh"),
            _risk(row["risk"]),
            str(row["warnings"] or ""),
        ]
        for row in done.to_dict("records")
    ]
    header = ["Name", "Energy lost", "Risk", "Warnings"]
    return table(header, rows, numbers=3, most=len(rows), rest_in="fleet.csv") if rows else ""
