"""`solve` and `backtest` on one grid: from its net and tables to the content of its files."""

import argparse
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandapower as pp

from pp_drcc.cli import customers, inputs, limits, output, sampling
from pp_drcc.cli.inputs import Tables
from pp_drcc.cli.report.backtest import backtest_report
from pp_drcc.cli.report.page import report
from pp_drcc.cli.wording import with_flags
from pp_drcc.errors import InputError, warn
from pp_drcc.files.openadr import check_periods, check_request, openadr_events
from pp_drcc.files.schedules.saving import schedule_files
from pp_drcc.files.schedules.spreadsheet import to_csv
from pp_drcc.files.schedules.summary import describe_validation, to_json
from pp_drcc.opf import drcc_opf
from pp_drcc.replay.backtest import backtest
from pp_drcc.results.validation import validate
from pp_drcc.study.options import Options
from pp_drcc.uncertainty.samples import sample_periods

_FRESH_CASES = 2000
_OPENADR = "3.1"
_SOLVE_FILES = ("orders.csv", "schedule.csv", "summary.json", "net.json", "report.html")
FILES = {  # all that each command may write
    "solve": (output.EVENTS, *_SOLVE_FILES),
    "backtest": ("backtest.csv", "backtest.json", "backtest.png", "report.html"),
}


@dataclass(frozen=True)
class Done:
    """What a command made of one grid."""

    text: str
    files: dict[str, bytes]
    figures: dict[str, Any]  # its row of a fleet's table. It starts with `lost_mwh` and `risk`.
    targets: tuple[str, ...] = ()  # the names that its OpenADR events go to


def check_flags(flags: argparse.Namespace, is_fleet: bool) -> None:
    """Refuse the flags that cannot hold for any grid, before any is read."""
    if flags.reliability is not None and flags.epsilon is not None:
        raise InputError("--reliability chooses epsilon itself. Give one of --reliability and --epsilon.")
    Options(**inputs.given(flags, *(field.name for field in fields(Options))))
    limits.check(limits.given(flags))
    customers.check(flags)
    if flags.cluster is not None and not is_fleet:
        raise InputError(f"--cluster spreads a folder of grids, and {flags.net} is none. For one grid, use --n-jobs.")
    if flags.command == "solve":
        sampling.check_for_solve(flags)
        output.refuse_overwriting(flags, Path(flags.out).expanduser(), _SOLVE_FILES)
        if flags.openadr is None:
            inputs.refuse(flags, ["openadr_version"], "goes with --openadr PROGRAM. Add that, or leave it out.")
        else:
            check_request(flags.openadr, flags.openadr_version or _OPENADR)


def work_on(flags: argparse.Namespace, net: pp.pandapowerNet, tables: Tables, source: str, notes: list[str]) -> Done:
    """Set the flags' columns in the net, and run the command. `source` names the grid's file."""
    limits.impose(net, limits.given(flags))
    customers.impose(net, flags)
    return (_solve if flags.command == "solve" else _backtest)(flags, net, tables, source, notes)


def _solve(flags: argparse.Namespace, net: pp.pandapowerNet, tables: Tables, source: str, notes: list[str]) -> Done:
    data, record = sampling.for_solve(flags, net, tables)
    if data["profiles"] is not None:
        inputs.warn_of_profiles(flags, net, data["profiles"], "actual" if sampling.from_meters(flags) else "profiles")
    if flags.openadr is not None:  # before the solve, which may take long
        check_periods(sample_periods(data["samples"]) if data["profiles"] is None else data["profiles"].index)
    own = inputs.given(flags, "method", "time_limit")
    result = drcc_opf(net, **data, **inputs.model_arguments(flags, net, tables), **own)
    fresh = None
    if data["samples"] is None:  # only then is it known what further errors look like
        warn("No --samples or history given, so Gaussian errors of 15 % of the forecast are assumed.")
        fresh = validate(net, result, n_samples=_FRESH_CASES, **inputs.given(flags, "seed", "n_jobs", "progress"))
    page = report(net, result, fresh, source, notes, flags.pictures)
    record |= {"limits": limits.given(flags), "warnings": notes}
    files = {"orders.csv": to_csv(result.orders)}
    files |= schedule_files(result, record | ({"fresh_check": describe_validation(fresh)} if fresh else {}))
    files |= {"net.json": pp.to_json(net).encode(), "report.html": page.encode()}
    if flags.openadr is not None:
        events = openadr_events(result, flags.openadr, flags.openadr_version or _OPENADR)
        files[output.EVENTS] = json.dumps(events, indent=1).encode()
    extra = f"\n  fresh check  all limits hold in {fresh.reliability:.1%} of {fresh.cases_text}" if fresh else ""
    figures = {
        "lost_mwh": result.shed_mwh + result.curtailed_mwh,
        "risk": 1 - result.reliability_estimate,
        "shed_mwh": result.shed_mwh,
        "curtailed_mwh": result.curtailed_mwh,
        "cost": result.cost,
        "orders": len(result.orders),
    }
    targets = () if flags.openadr is None else tuple(result.orders["name"].unique())
    return Done(f"{with_flags(result)}{extra}", files, figures, targets)


def _backtest(flags: argparse.Namespace, net: pp.pandapowerNet, tables: Tables, source: str, notes: list[str]) -> Done:
    own = inputs.given(flags, "start", "end", "methods", "n_samples")
    past = sampling.history(flags, net, tables)
    leading = "forecast" if "forecast" in past else "actual"
    inputs.warn_of_profiles(flags, net, past[leading], leading)
    tested = backtest(net, past.get("forecast"), past["actual"], **own, **inputs.model_arguments(flags, net, tables))
    files = {
        "backtest.csv": to_csv(tested.by_period.reset_index()),
        "backtest.json": to_json({"methods": tested.summary.reset_index()}),
    }
    if flags.pictures:
        from pp_drcc import plotting
        from pp_drcc.plotting.style import as_png

        files["backtest.png"] = as_png(lambda ax: plotting.backtest(tested, ax=ax))
    files["report.html"] = backtest_report(net, tested, source, notes, flags.pictures).encode()
    first = {str(name): value for name, value in tested.summary.reset_index().to_dict("records")[0].items()}
    figures = {"lost_mwh": first["shed_mwh"] + first["curtailed_mwh"], "risk": first.pop("violation_rate"), **first}
    return Done(str(tested), files, figures)
