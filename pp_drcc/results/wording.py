"""A result in words: its printed summary, and the warnings that it calls for."""

from typing import TYPE_CHECKING

import numpy as np

from pp_drcc.errors import listing, warn
from pp_drcc.results.devices import SWITCHED_TABLES
from pp_drcc.study.options import Options

if TYPE_CHECKING:
    from pp_drcc.results.result import Result

_RATE_NOISE = 1e-12


def describe(result: "Result") -> str:
    """Return the summary, with the reliability on unseen errors first."""
    count, check = len(result.periods), result.ac_check
    early = "" if result.optimal else ", stopped early by time_limit or the search's own limits"
    lines = {
        "reliability": reliability_text(result),
        "cost": f"{result.cost:,.2f} (gap {result.gap:.2g}{early}; {result.iterations} iterations on {result.solver})",
        "shed": _cut_text(result, "load", result.shed_mwh),
        "curtailed": _cut_text(result, "sgen", result.curtailed_mwh),
        "storage": _storage_text(result),
        "grid": devices_text(result),
        "meshed": result._remarks.loops,
        "unserved": _unserved_text(result),
        "binding": _binding_text(result),
        "could help": could_help_text(result),
        "AC check": f"all limits hold in {check.reliability:.1%} of the {_samples_text(result)}",
        "LinDistFlow": f"voltage error {check.mean_error_pu:.4f} pu mean, {check.max_error_pu:.4f} pu largest",
    }
    if np.isnan(check.mean_error_pu):
        del lines["LinDistFlow"]
    title = f"Schedule of {count} x {result.period_hours:g} h by {result.method}, {result.formulation} formulation"
    return "\n".join([title, *(f"  {label:<12} {text}" for label, text in lines.items() if text)])


def reliability_text(result: "Result") -> str:
    """Say how often all limits are expected to hold, and what that rests on."""
    text = f"about {result.reliability_estimate:.0%} on unseen errors, for all limits together{_worst(result)}"
    options = result._options
    if options.reliability is not None:
        return f"{text}; the {options.reliability:.4g} asked for passed its test at {options.confidence:.0%} confidence"
    return f"{text} (an estimate)"


def _worst(result: "Result") -> str:
    if len(result.periods) == 1:
        return ""
    return f" in the worst period, {result.by_period['reliability_estimate'].idxmin()}"


def _samples_text(result: "Result") -> str:
    if result.method == "deterministic":
        return "samples, which the method ignores"
    if result.reliability_bound is not None:
        return "samples, fitted and held out"
    return "fitted samples, which flatter the schedule"


def _cut_text(result: "Result", table: str, mwh: float) -> str:
    losses = result.losses[result.losses["element"] == table]
    touched = losses[losses["hours_cut"] > 0]
    if touched.empty:
        return "nothing"
    text = f"{mwh:.4g} MWh at {len(touched)} of {len(losses)} {table}s; the most is {touched['lost_share'].max():.0%}"
    if len(result.periods) == 1:
        return f"{text} of its own"
    return f"{text} of its own, the longest {touched['hours_cut'].max():g} h"


def _storage_text(result: "Result") -> str:
    dispatched = result.storage_e_mwh.notna()
    if not dispatched.any(axis=None):
        return ""
    moved = result.storage_p_mw[dispatched] * result.period_hours
    return f"{moved.clip(lower=0).sum().sum():.4g} MWh charged, {(-moved).clip(lower=0).sum().sum():.4g} MWh discharged"


def devices_text(result: "Result") -> str:
    """Say what the taps and switches do, or nothing if none is controllable."""
    devices, parts = result._setpoints.devices, []
    moves, switched = np.abs(devices.position - devices.before).sum(axis=0), np.isin(devices.table, SWITCHED_TABLES)
    if switched.any():
        parts.append(f"{moves[switched].sum():g} switching operations, to the best layout found (no proven optimum)")
    if (~switched).any():
        parts.append(f"{moves[~switched].sum():g} steps of taps and shunts")
    return "; ".join(parts)


def _unserved_text(result: "Result") -> str:
    unserved = result.unserved_mw.to_numpy().sum() * result.period_hours
    return f"{unserved:.4g} MWh that no slack reaches" if unserved else ""


def _binding_text(result: "Result") -> str:
    limits = result.binding[["limit", "element", "index"]].values
    return listing(dict.fromkeys(f"{limit} of {table} {index}" for limit, table, index in limits), 3)


def could_help_text(result: "Result") -> str:
    """Name the devices that are not controllable, if the grid's own limits cost energy."""
    of_the_grid = ~result.binding["limit"].isin(["max_import_mw", "max_export_mw"])
    if not (result._remarks.fixed_devices and of_the_grid.any() and result._setpoints.cut.any()):
        return ""
    return f"setting controllable to True on {result._remarks.fixed_devices}"


def warn_of_result(result: "Result", options: Options) -> None:
    """Warn of too low a reliability on unseen errors, and of a gap that the search could not close."""
    if not result.optimal and options.time_limit is None:
        warn(
            f"The search ended short of its gap: the schedule is safe, and may cost up to {result.gap:.3g} "
            "more than the cheapest. Fewer whole decisions, as with larger blocks or longer periods, are easier."
        )
    wanted = options.wanted_reliability
    if result.reliability_estimate >= wanted - _RATE_NOISE:
        return
    if options.paper:
        remedy = "The paper's linear model is too hopeful; use formulation='ac'."
    elif options.method == "deterministic":
        remedy = "The deterministic method ignores the errors; use method='kde'."
    else:
        remedy = f"epsilon protects each limit by itself; pass reliability={wanted:g} to protect them together."
    single, estimate = "", max((check.estimate for check in result._checks), key=lambda own: own.worst_rate)
    if estimate.worst_rate > options.epsilon:
        place, upper = estimate.worst_limit
        named = {
            key: own[0] for key, own in result._grid.watched.describe(np.array([place]), np.array([upper])).items()
        }
        single = (
            f" {named['limit']} of {named['element']} {named['index']} alone is passed in {estimate.worst_rate:.1%}."
        )
    warn(
        f"Under AC power flow all limits are estimated to hold in only {result.reliability_estimate:.1%} of unseen "
        f"errors{_worst(result)}, below {wanted:.1%}.{single} {remedy}"
    )
