"""Pictures that set models or methods against each other."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pp_drcc.errors import InputError
from pp_drcc.plotting.style import BLUE, CYCLE, GREY, canvas, finish, in_period, literal, require_result
from pp_drcc.results.result import Result
from pp_drcc.results.validation import Validation


def linear_error(result: Result, period: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each bus's LinDistFlow voltage against its AC voltage, at the schedule's forecast."""
    require_result(result)
    buses = result.tables(period)["res_drcc_bus"].dropna(subset="vm_linear_pu")
    if buses.empty:
        reason = "it is meshed" if result.meshed else "a gen or xward holds a voltage in it"
        reason = "it is solved phase by phase" if result.unbalanced else reason
        raise InputError(f"This grid has no LinDistFlow, since {reason}. voltage_profile draws its AC voltages.")
    ax = canvas(ax)
    span = [buses["vm_pu"].min(), buses["vm_pu"].max()]
    ax.plot(span, span, color=GREY, linewidth=1, label="no error")
    largest = (buses["vm_linear_pu"] - buses["vm_pu"]).abs().max()
    ax.plot(buses["vm_pu"], buses["vm_linear_pu"], ".", color=BLUE, label=f"buses (largest error {largest:.4f} pu)")
    title = f"LinDistFlow against AC{in_period(result, period)}"
    return finish(ax, title, "AC voltage (pu)", "LinDistFlow voltage (pu)")


def cost_reliability(validations: Mapping[str, Validation | Sequence[Validation]], *, ax: Axes | None = None) -> Axes:
    """Draw expected cost against AC reliability, with its interval. A list, such as over epsilon, is a line."""
    ax = canvas(ax)
    for number, (name, entry) in enumerate(validations.items()):
        points = [entry] if isinstance(entry, Validation) else list(entry)
        reliability = np.array([point.reliability for point in points])
        spread = np.abs(np.array([point.confidence_interval for point in points]).T - reliability)
        costs, colour = [point.expected_cost for point in points], CYCLE[number % len(CYCLE)]
        ax.errorbar(reliability, costs, xerr=spread, marker="o", markersize=5, color=colour, label=literal(name))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, "Cost against reliability", "cases in which all limits hold under AC", "expected cost")
