"""A plain forecast from meter readings alone, and the errors that it has made."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.uncertainty.analogues import take_rows
from pp_drcc.uncertainty.clock import hours_apart

# The constants were settled on real homes with PV, and with electric heating.
_HALF_LIFE_DAYS = 4.0  # of a day's weight in the mean: longer misses the weather, and shorter chases chance
_OTHER_KIND_WEIGHTS = (0.4, 0.01)  # of a weekend day for a working day and vice versa: at a home, and at a business
_CLEARLY_BETTER = 0.7  # a meter counts as a business if that leaves less than this share of its squared errors
# A cold or busy day is mostly followed by another. So much of the last day's error in demand is expected again:
_CARRIED_OF_DAY, _CARRIED_OF_SLOT = 0.4, 0.3  # of that in its energy, and of that at the same time of day
_IDLE, _NIGHT = 0.02, 0.25  # a meter that is below this share of its peak for this share of every day is PV
_WARM_UP_DAYS = 3  # a forecast from fewer days errs more than the one that is made now
_DAYS_PER_HOUR = 15.0  # a row that is an hour off in the time of day is as unlike as one that is so much older
_OTHER_KIND_DAYS = 7.0  # the same for a row from the other kind of day
_CALMEST = 0.5  # a time of day with errors below this share of another's says nothing of it, as night of noon
_NEIGHBOUR_HOURS = 1.0  # but rows so near always serve
# A sample stays near what its meter has shown at that time of day. With less than two weeks, the
# neighbouring hours count too.
_RANGE_HOURS, _FEW_DAYS = 0.5, 14
_BEYOND_RANGE = 0.15  # of its width, either way: as the season turns, records fall at many meters together


@dataclass(frozen=True)
class Calendar:
    """Where each row of readings stands. A slot is one step of the wall clock."""

    day: Ints  # (rows,) from 0, in order
    slot: Ints  # (rows,)
    weekend: Bools  # (days,) up to the day to forecast, which is the last
    slots: int  # in a day of 24 hours

    @property
    def hours(self) -> Floats:
        """The time of day (slots,)."""
        return np.arange(self.slots) * 24 / self.slots

    def by_slot(self, values: Floats) -> Floats:
        """Return `values` (rows, meters) as (days, slots, meters). An hour that the clocks repeat gets its mean."""
        means = pd.DataFrame(values).groupby(self.day * self.slots + self.slot).mean()
        table = means.reindex(range(len(self.weekend) * self.slots)).to_numpy()
        return table.reshape(len(self.weekend), self.slots, -1)


class Baseline:
    """The forecast of a calendar's last day, from readings that end `lead` days before it.

    Every earlier day is forecast in the same way and as far ahead, which gives the errors.
    """

    def __init__(self, calendar: Calendar, readings: Floats, is_voltage: Bools, lead: int) -> None:
        """`readings` are (rows, meters), with NaN in gaps. Each meter must have some on two days `lead` apart."""
        table = calendar.by_slot(readings)
        at_home, at_business = (_forecast(table, calendar.weekend, lead, weight) for weight in _OTHER_KIND_WEIGHTS)
        squares = [np.nansum((table - own) ** 2, axis=(0, 1)) for own in (at_home, at_business)]
        forecasts = np.where(squares[1] < _CLEARLY_BETTER * squares[0], at_business, at_home)
        errors = readings - forecasts[calendar.day, calendar.slot]
        self._rows = np.flatnonzero(_warmed_up(errors, calendar.day - lead + 1))
        self._errors, self._calendar, self._is_voltage = errors[self._rows], calendar, is_voltage
        self._slot, day = calendar.slot[self._rows], calendar.day[self._rows]
        self._age = day.max() - day + _OTHER_KIND_DAYS * (calendar.weekend[day] != calendar.weekend[-1])
        self._spread = _spread(self._errors[:, ~is_voltage], self._slot, calendar.slots)
        self._lowest, self._highest = _widened(*_range_shown(table[: calendar.day[-1] + 1], calendar.hours))
        self.forecast: Floats = np.clip(forecasts[-1], self._lowest, self._highest)  # (slots, meters)

    def available(self, slot: int) -> int:
        """Return how many rows can give samples for a slot."""
        return int(self._alike(slot).sum())

    def samples(self, slot: int, count: int) -> tuple[Floats, Ints]:
        """Return the errors (samples, meters) of the rows nearest in time of day and in date, and those rows."""
        hours = self._calendar.hours
        distance = _DAYS_PER_HOUR * hours_apart(hours, hours[slot])[self._slot] + self._age
        errors, chosen = take_rows(self._errors, np.lexsort((distance, ~self._alike(slot))), count)
        bounded = np.clip(errors, self._lowest[slot] - self.forecast[slot], self._highest[slot] - self.forecast[slot])
        return np.where(self._is_voltage, errors, bounded), self._rows[chosen]

    def _alike(self, slot: int) -> Bools:
        hours = self._calendar.hours
        alike = (self._spread >= _CALMEST * self._spread[slot]) | (hours_apart(hours, hours[slot]) <= _NEIGHBOUR_HOURS)
        return np.asarray(alike[self._slot])


def _forecast(table: Floats, weekend: Bools, lead: int, other_kind_weight: float) -> Floats:
    """Forecast each day of `table` (days, slots, meters) from those at least `lead` before it. NaN if it has none."""
    age = np.subtract.outer(np.arange(len(table)), np.arange(len(table)))
    weight = (age > 0) * 0.5 ** (np.abs(age) / _HALF_LIFE_DAYS)
    weight *= np.where(weekend[:, None] == weekend, 1, other_kind_weight)
    day_ahead = _weighted_mean(weight, table)
    usual = day_ahead if lead == 1 else _weighted_mean(weight * (age >= lead), table)
    missed, size = np.zeros((2, *table.shape))  # of the last day that was known
    missed[lead:], size[lead:] = np.nan_to_num([table - day_ahead, np.abs(day_ahead) + 0 * table])[:, :-lead]
    share = np.clip(missed.sum(axis=1) / np.maximum(size.sum(axis=1), np.finfo(float).eps), -1, 1)
    fading = (_CARRIED_OF_DAY + _CARRIED_OF_SLOT) ** (lead - 1)
    carried = _CARRIED_OF_DAY * share[:, None] * np.abs(usual) + _CARRIED_OF_SLOT * missed
    return np.asarray(usual + fading * carried * ~_is_solar(table))


def _is_solar(table: Floats) -> Bools:
    """Return the (slots, meters) that follow the sun: plants, which rest at night, and net meters while they feed in.

    Nothing is carried over there. After a dull day the sky can be as clear as ever, and that is the risk.
    """
    size = np.nan_to_num(np.fmax.reduce(np.abs(table)), nan=np.inf)
    idle = _IDLE * np.fmax.reduce(np.abs(table), axis=(0, 1))
    return np.asarray(((size <= idle).mean(axis=0) >= _NIGHT) | (np.fmin.reduce(table) < -idle))


def _warmed_up(errors: Floats, days_known: Ints) -> Bools:
    """Return the rows with any error. Those of the first forecasts are left out, if every meter can spare them."""
    known = ~np.isnan(errors)
    late = known & (days_known >= _WARM_UP_DAYS)[:, None]
    can_spare = days_known[-1] >= _FEW_DAYS - 1 and late.any(axis=0).all()
    return np.asarray((late if can_spare else known).any(axis=1))


def _weighted_mean(weight: Floats, table: Floats) -> Floats:
    """Return a mean of the days for each row of `weight`. A slot that was never read lies between its neighbours."""
    sums, weights = (np.tensordot(weight, own, 1) for own in (np.nan_to_num(table), np.isfinite(table) * 1.0))
    mean = np.divide(sums, weights, out=np.full(sums.shape, np.nan), where=weights > 0)
    slots = np.arange(table.shape[1])
    for day, meter in np.argwhere((weights > 0).any(axis=1) & (weights == 0).any(axis=1)):
        read = weights[day, :, meter] > 0
        mean[day, :, meter] = np.interp(slots, slots[read], mean[day, read, meter], period=len(slots))
    return np.asarray(mean)


def _spread(errors: Floats, slot: Ints, slots: int) -> Floats:
    """Return the usual size of the meters' summed errors in each slot. One peak does not move it."""
    sizes = pd.Series(np.abs(np.nansum(errors, axis=1))).groupby(slot).quantile(0.75)
    return np.asarray(sizes.reindex(range(slots), fill_value=0.0))


def _range_shown(table: Floats, hours: Floats) -> list[Floats]:
    """Return the lowest and the highest readings (slots, meters) round each time of day, or else of all."""
    bounds, reach = [], _RANGE_HOURS + _NEIGHBOUR_HOURS * (len(table) < _FEW_DAYS)
    for extreme in (np.fmin, np.fmax):
        by_slot = extreme.reduce(table)
        near = np.array([extreme.reduce(by_slot[hours_apart(hours, hour) <= reach]) for hour in hours])
        bounds.append(np.where(np.isnan(near), extreme.reduce(table, axis=(0, 1)), near))
    return bounds


def _widened(lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
    """Return the range that tomorrow may reach, which stays within what each meter has shown at any time of day."""
    beyond = _BEYOND_RANGE * (highest - lowest)
    return np.maximum(lowest - beyond, lowest.min(axis=0)), np.minimum(highest + beyond, highest.max(axis=0))
