"""What happened under orders that were sent: who exceeded theirs, what each lost, and how the grid fared."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Ints
from pp_drcc.calibration.completion import complete_readings
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.files.orders import GivenOrders, read_orders
from pp_drcc.flow.feeder import read_grid
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.offsets import with_offsets
from pp_drcc.replay.as_read import flows_as_read, obey_setpoints
from pp_drcc.replay.compliance import Compliance, judge, with_usual_in_gaps
from pp_drcc.replay.past import MOST_MISSING, few_missing
from pp_drcc.sizes import MOST_SCHEDULE_VALUES, refuse_beyond
from pp_drcc.study.exchange import ExchangeLimit, list_slacks, read_exchange
from pp_drcc.uncertainty.clock import ONE_HOUR, Day, days_of, read_day, usual_step
from pp_drcc.uncertainty.history import check_series, labelled_by_text, uncertain_part
from pp_drcc.uncertainty.labels import names_slack_voltage, positions
from pp_drcc.uncertainty.meters import read_meters
from pp_drcc.uncertainty.orders import orders_on_elements, overlay
from pp_drcc.uncertainty.profiles import read_forecast

_IMPOSSIBLE_PERCENT = 400  # a fuse would long have blown


@dataclass(frozen=True, repr=False, eq=False)
class Audit:
    """What the meters show of orders that were sent.

    Attributes:
        by_element: One row per load and sgen that has a meter or had an order, by label: `periods_ordered`,
            `periods_exceeded`, `excess_mwh`, an estimate of `lost_mwh`, `max_excess_mw`, `periods_unread` among those
            ordered, and whether it is `ignoring` its orders, so that `solve_day` would not rely on it.
        by_period: Whether the period was `measured`, whether a limit was `violated` under AC power flow, `min_vm_pu`,
            `max_vm_pu` and `max_loading_percent`, the number of `orders`, how many were `exceeded`, and the
            `excess_mw` and `lost_mw` of all elements.
        violations: One row per period and limit of the grid that was violated, with its `value` and its `bound`.
        period_hours: The length of a period.
    """

    by_element: pd.DataFrame
    by_period: pd.DataFrame
    violations: pd.DataFrame
    period_hours: float

    def __repr__(self) -> str:
        periods, elements = self.by_period, self.by_element
        exceeding = elements[elements["periods_exceeded"] > 0].sort_values("excess_mwh", ascending=False)
        who = f": {_named(exceeding)}, by {exceeding['excess_mwh'].sum():.4g} MWh" if len(exceeding) else ""
        is_unread = _mostly_unread(elements)
        unread = elements[is_unread]
        checked = ((elements["periods_ordered"] > 0) & (~is_unread | (elements["periods_exceeded"] > 0))).sum()
        who += f"\n  unchecked  {_named(unread)}, for want of readings" if len(unread) else ""
        return (
            f"Audit from {periods.index[0]} to {periods.index[-1]}, under AC power flow\n"
            f"  violated   {periods['violated'].sum()} of {periods['measured'].sum()} measured periods\n"
            f"  extremes   {periods['min_vm_pu'].min():.4f} to {periods['max_vm_pu'].max():.4f} pu, "
            f"{periods['max_loading_percent'].max():.1f} % loading\n"
            f"  exceeded   {len(exceeding)} of {checked} customers with orders{who}\n"
            f"  lost       about {elements['lost_mwh'].sum():.4g} MWh"
        )


def audit(
    net: pandapowerNet,
    orders: GivenOrders,
    actual: pd.DataFrame,
    *,
    unbalanced: bool = False,
    start: Day | None = None,
    end: Day | None = None,
    run_control: bool = False,
    max_import_mw: ExchangeLimit = None,
    max_export_mw: ExchangeLimit = None,
) -> Audit:
    """Compare meter readings with the orders that were sent, and run AC power flow on the readings as they are.

    Orders that no reading shows, such as those to taps, switches and storage, count as obeyed. The net is not changed.

    Args:
        net: The net that the orders were made for.
        orders: In any form that `read_orders` takes.
        actual: Readings, as in `samples_from_meters`. Those of earlier days tell what a limit has taken.
            With the meters' voltages, the model's voltages are corrected to those.
        unbalanced: Whether each phase has its own voltages and currents.
        start: The first day to report. The default is that of the first order.
        end: The last day. The default is that of the last reading.
        run_control: Whether the net's controllers act, as in `drcc_opf`.
        max_import_mw: A limit on each slack's exchange, as in `drcc_opf`, for the periods reported.
        max_export_mw: The same for feeding in.
    """
    check_series("actual", actual)
    if (
        end is not None
        and isinstance(times := actual.index, pd.DatetimeIndex)
        and (last := read_day("end", end, times))
    ):
        actual = actual[days_of(times) <= max(last, days_of(times).min())]  # later days have no say in any verdict
    as_given, actual = actual, complete_readings(net, actual, unbalanced=unbalanced)
    net = with_offsets(net, actual, unbalanced)
    sent, uncertain = read_orders(orders), uncertain_part(actual)
    meters = read_meters(uncertain)
    to_gens, slack_voltage = bool((sent["element"] == "gen").any()), names_slack_voltage(actual)
    read = partial(
        read_grid, run_control=run_control, unbalanced=unbalanced, redispatch=to_gens, slack_voltage=slack_voltage
    )
    elements = read(net).elements
    columns = positions(uncertain, elements, "actual", elements.uncertain)
    given = orders_on_elements(sent, meters.index, elements)
    compliance = judge(meters, given.before_scaling(elements, columns), as_given)
    for remark in compliance.remarks:
        warn(remark)
    rows = _rows_to_report(meters.index, sent, start, end)
    times, hours = meters.index[rows], usual_step(meters.index) / ONE_HOUR
    refuse_beyond("elements x periods", len(elements.index) * len(rows), MOST_SCHEDULE_VALUES, "Audit fewer days.")

    power, measured = _powers(elements, actual, compliance, columns, rows, hours)
    in_force = _in_force(sent, times, hours)
    obey_setpoints(power, elements, in_force, actual)
    exchange = read_exchange(net, list_slacks(net), times, max_import_mw, max_export_mw)
    extremes, violations = flows_as_read(net, read, power, in_force, exchange)
    violations = violations[measured[violations["period"].to_numpy(int)]].reset_index(drop=True)
    violations["period"] = times[violations["period"].to_numpy(int)]

    excess, lost = (own[rows] * elements.scaling[columns] for own in (compliance.excess, compliance.lost))
    by_period = pd.DataFrame(
        {
            "measured": measured,
            "violated": extremes.pop("violated") & measured,
            **{name: values.where(measured) for name, values in extremes.items()},
            "orders": np.bincount(in_force["row"], minlength=len(rows)),
            "exceeded": (excess > 0).sum(axis=1),
            "excess_mw": excess.sum(axis=1),
            "lost_mw": lost.sum(axis=1),
        }
    ).set_axis(times.rename("period"))
    by_element = _by_element(elements, columns, given[rows].given, compliance, rows, hours)
    _warn_of_doubts(by_element, by_period)
    return Audit(by_element, by_period, violations, hours)


def _mostly_unread(by_element: pd.DataFrame) -> pd.Series:
    return 2 * by_element["periods_unread"] > by_element["periods_ordered"]


def _named(by_element: pd.DataFrame) -> str:
    return listing((f"{label} ({name})" if name else label for label, name in by_element["name"].items()), 6)


def _warn_of_doubts(by_element: pd.DataFrame, by_period: pd.DataFrame) -> None:
    if len(unread := by_element[_mostly_unread(by_element)]):
        warn(
            f"{_named(unread)}: most periods with an order have no reading, so the audit cannot tell whether the "
            "orders were obeyed, and its power flow uses a usual value. Add the readings."
        )
    loading = by_period["max_loading_percent"][by_period["measured"]]
    if (loading > _IMPOSSIBLE_PERCENT).any() or loading.isna().any():
        warn(
            f"Under these readings a branch is loaded beyond {_IMPOSSIBLE_PERCENT} %, or the power flow diverges. "
            "Check that they are in MW, and not in kW or kWh: the argument unit of read_table (--unit) says which."
        )


def _in_force(sent: pd.DataFrame, times: pd.DatetimeIndex, hours: float) -> pd.DataFrame:
    """Return the orders with the `row` of `times` that each holds for. Of several within one row, the last stands."""
    parts = overlay(sent, times, hours * ONE_HOUR)
    by_row = sent.iloc[parts["order"].to_numpy()].assign(row=parts["row"].to_numpy())
    return by_row.drop_duplicates(["row", "element", "index", "order"], keep="last")


def _by_element(
    elements: Elements, columns: Ints, ordered: Bools, compliance: Compliance, rows: Ints, hours: float
) -> pd.DataFrame:
    """`ordered` has shape (rows, elements). Those with an order and no column of readings are listed too."""
    excess, lost = np.zeros((2, *ordered.shape))
    excess[:, columns], lost[:, columns] = (
        own[rows] * elements.scaling[columns] for own in (compliance.excess, compliance.lost)
    )
    is_read, position = np.zeros(ordered.shape, bool), np.arange(len(elements.index))
    is_read[:, columns] = np.isfinite(compliance.readings[rows]) & compliance.has_meter
    figures = {
        "element": elements.table,
        "index": elements.index,
        "name": elements.name,
        "periods_ordered": ordered.sum(axis=0),
        "periods_exceeded": (excess > 0).sum(axis=0),
        "excess_mwh": hours * excess.sum(axis=0),
        "lost_mwh": hours * lost.sum(axis=0),
        "max_excess_mw": excess.max(axis=0),
        "periods_unread": (ordered & ~is_read).sum(axis=0),
        "ignoring": np.isin(position, columns[compliance.ignoring]),
    }
    listed = (np.isin(position, columns) | ordered.any(axis=0)) & (elements.sign != 0)
    return pd.DataFrame(figures, pd.Index(elements.labels, name="label")).iloc[np.flatnonzero(listed)]


def _rows_to_report(times: pd.DatetimeIndex, sent: pd.DataFrame, start: Day | None, end: Day | None) -> Ints:
    days = days_of(times)
    first_ordered = read_day("orders", sent["period"].min() if len(sent) else None, times)
    first = read_day("start", start, times) or first_ordered or days[0]
    last = read_day("end", end, times) or days[-1]
    if not len(rows := np.flatnonzero((days >= first) & (days <= last))):
        raise InputError(
            f"There is no reading to audit from {first.date()} on; actual runs from {days[0].date()} to "
            f"{days[-1].date()}. Add the readings of the days that the orders are for, or change start or end."
        )
    return rows


def _powers(
    elements: Elements, actual: pd.DataFrame, compliance: Compliance, columns: Ints, rows: Ints, hours: float
) -> tuple[Complexes, Bools]:
    """Return the MVA (rows, elements) that flowed, and the rows with enough readings to tell.

    A missing reading counts as its meter's usual value, within its order.
    """
    usual = with_usual_in_gaps(compliance.index, compliance.readings)
    usual = compliance.orders.obeyed(np.where(np.isnan(usual), elements.nominal.real[columns], usual))
    missing = np.isnan(compliance.readings)
    filled = pd.DataFrame(np.where(missing, usual, compliance.readings), compliance.index)
    others = labelled_by_text("actual", actual.drop(columns=uncertain_part(actual).columns)).sort_index().fillna(0)
    profiles = filled.set_axis([elements.labels[column] for column in columns], axis=1).join(others).iloc[rows]
    profiles.attrs = actual.attrs
    measured = few_missing(missing[rows], elements.sign[columns] != 0)
    if not measured.all():
        warn(
            f"{(~measured).sum()} period(s) lack the readings of over {MOST_MISSING:.0%} of the meters, "
            "and have no power flow."
        )
    return read_forecast(elements, profiles.reset_index(drop=True), pd.RangeIndex(len(rows)), hours).power, measured
