"""The periods of a schedule: their length, and checks that two tables mean the same ones."""

from itertools import zip_longest

import numpy as np
import pandas as pd

from pp_drcc.errors import InputError, warn


def period_length(periods: pd.Index, period_hours: float | None, what: str = "profiles") -> float:
    """Return the hours per period: from a time index, else `period_hours`, else one."""
    if not periods.is_unique:
        raise InputError(
            f"{what}: period {periods[periods.duplicated()][0]} occurs twice. Keep one row per period; "
            "if the clocks went back, give the index its zone (tz_localize, or read_table's timezone)."
        )
    times = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return period_hours or 1.0
    if times.hasnans:
        raise InputError(f"{what}: row {int(np.argmax(times.isna()))} has no time. Give it one, or drop it.")
    if len(times) < 2:
        if isinstance(times.freq, pd.offsets.Tick) and period_hours is None:
            return pd.Timedelta(times.freq) / pd.Timedelta(hours=1)
        return period_hours or 1.0
    steps = np.diff(times.values) / np.timedelta64(1, "h")
    if (steps <= 0).any():
        raise InputError(f"{what}: {times[int(np.argmax(steps <= 0)) + 1]} is out of order. Sort the rows by time.")
    step = float(steps.min())
    if (steps != step).any():
        if period_hours is not None and period_hours <= step:
            return period_hours
        at = int(np.argmax(steps != step))
        raise InputError(
            f"{what}: the step from {times[at]} to {times[at + 1]} is {steps[at]:g} h, elsewhere {step:g} h. "
            "Fill the gap, give the index its zone if the clocks changed, or pass period_hours."
        )
    if period_hours is not None and not np.isclose(period_hours, step):
        warn(f"period_hours={period_hours:g} is not honoured: the time index steps by {step:g} h.")
    return step


def line_up(found: pd.Index, periods: pd.Index, what: str) -> list[int]:
    """Return each period's position in `found`, or raise an error that names the first mismatch."""
    if all(isinstance(own, pd.DatetimeIndex) and own.tz is not None for own in (found, periods)):
        # In the hour that the clocks repeat, equal times of different zones do not hash alike.
        found = pd.DatetimeIndex(found).tz_convert(pd.DatetimeIndex(periods).tz)
    place = {label: position for position, label in enumerate(found)}
    if len(found) == len(periods) and all(period in place for period in periods):
        return [place[period] for period in periods]
    position, (theirs, ours) = next(
        (position, pair) for position, pair in enumerate(zip_longest(found, periods)) if pair[0] != pair[1]
    )
    raise InputError(
        f"{what} and profiles do not line up: at position {position}, {what} have "
        f"{'no period' if theirs is None else f'period {theirs}'} and profiles have "
        f"{'no period' if ours is None else f'period {ours}'}. Give both the same periods, in the same zone."
    )
