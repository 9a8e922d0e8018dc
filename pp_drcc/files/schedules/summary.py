"""`summary.json`: the figures of a run, and what a saved schedule needs besides its rows."""

import json
import math
from datetime import timedelta, timezone
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.errors import InputError
from pp_drcc.results.result import Result
from pp_drcc.results.schedule import Schedule
from pp_drcc.results.validation import Validation

FORMAT_VERSION = 1


def to_json(content: dict[str, Any]) -> bytes:
    """Return strict JSON, under the format version. A number that is not finite is null."""
    whole = {"format_version": FORMAT_VERSION, "pp_drcc": version("pp_drcc"), **content}
    return (json.dumps(_plain(whole), indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def from_json(text: str) -> dict[str, Any]:
    """Return the content of a summary whose format this release knows."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}). Restore the file, or solve again."
        ) from None
    found = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(found, int) or found < 1:
        raise InputError("it has no format_version, so pp_drcc did not write it. Name the folder of a saved schedule.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"it has format version {found}, and this release reads up to {FORMAT_VERSION}. Upgrade pp_drcc."
        )
    return dict(content)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def describe_schedule(schedule: Schedule) -> dict[str, Any]:
    """Return the totals first, then the figures of the solve if it has them, then what loading needs."""
    setpoints = schedule._setpoints
    content: dict[str, Any] = {"shed_mwh": schedule.shed_mwh, "curtailed_mwh": schedule.curtailed_mwh}
    if isinstance(schedule, Result):
        names = ("cost", "gap", "optimal", "method", "epsilon", "tau", "reliability_bound", "solver", "iterations")
        content |= {name: getattr(schedule, name) for name in names}
        content["unserved_mwh"] = schedule.unserved_mw.to_numpy().sum() * schedule.period_hours
        content |= {"ac_check": describe_validation(schedule.ac_check), "binding": schedule.binding}
    slacks = [
        {"element": table, "index": index, "buy_price": setpoints.buy[:, k], "sell_price": setpoints.sell[:, k]}
        for k, (table, index) in enumerate(setpoints.slacks)
    ]
    return content | {
        "formulation": schedule.formulation,
        "period_hours": schedule.period_hours,
        "periods": _describe_periods(schedule.periods),
        "elements": len(setpoints.roster.index),
        "slacks": slacks,
    }


def describe_validation(validation: Validation) -> dict[str, Any]:
    """Return the headline figures."""
    names = (
        "reliability",
        "confidence_interval",
        "worst_period",
        "expected_cost",
        "linear_reliability",
        "max_error_pu",
    )
    return {"cases": validation.cases_text, **{name: getattr(validation, name) for name in names}}


def _describe_periods(periods: pd.Index) -> dict[str, Any]:
    described: dict[str, Any] = {"kind": "label", "name": periods.name, "labels": periods.tolist()}
    if isinstance(periods, pd.DatetimeIndex):
        zone: str | float | None = None
        if periods.tz is not None:  # a zone without a name keeps its first offset
            offset = periods[0].utcoffset() or timedelta()
            zone = getattr(periods.tz, "key", None) or getattr(periods.tz, "zone", None) or offset.total_seconds()
        return described | {"kind": "time", "zone": zone}
    if isinstance(periods, pd.PeriodIndex):
        return described | {"kind": "span", "frequency": periods.freqstr}
    return described | {"kind": "duration"} if isinstance(periods, pd.TimedeltaIndex) else described


def read_periods(described: dict[str, Any]) -> pd.Index:
    """Return the periods of `summary.json` as the index that they were."""
    kind, labels, name = described["kind"], described["labels"], described["name"]
    if kind == "time":
        zone = described["zone"]
        times: pd.DatetimeIndex = pd.to_datetime(labels, format="ISO8601", utc=zone is not None).rename(name)
        return (
            times
            if zone is None
            else times.tz_convert(zone if isinstance(zone, str) else timezone(timedelta(seconds=zone)))
        )
    if kind == "span":
        return pd.PeriodIndex(labels, freq=described["frequency"], name=name)
    return pd.TimedeltaIndex(labels, name=name) if kind == "duration" else pd.Index(labels, name=name)
