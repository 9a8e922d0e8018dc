"""The forecast of each element in each period."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.kinds import KINDS
from pp_drcc.uncertainty.labels import as_numbers, label_text, positions
from pp_drcc.uncertainty.periods import line_up, period_length

Profiles: TypeAlias = pd.DataFrame | Mapping[tuple[str, str], pd.DataFrame]

_REACTIVE = ".q_mvar"  # after an element's label
_VOLTAGE_RANGE_PU = (0.5, 1.5)  # a slack's voltage outside it is in volts, in percent, or a deviation
# Beyond this, a power factor of 0.45, Q is a standing demand beside a P near zero. Errors then have the net's ratio.
_MOST_Q_PER_P = 2.0


@dataclass(frozen=True)
class Forecast:
    """Arrays of shape (periods, elements), after `scaling`, with each table's own sign."""

    periods: pd.Index
    hours: float
    power: Complexes  # MVA
    q_per_p: Floats  # Mvar of reactive error per MW of active error

    def select(self, chosen: list[int]) -> "Forecast":
        """Return the periods at the positions `chosen`."""
        return Forecast(self.periods[chosen], self.hours, self.power[chosen], self.q_per_p[chosen])


def periods_of(profiles: Profiles) -> pd.Index:
    """Return the periods of `profiles`, without reading its values."""
    frames = list(profiles.values()) if isinstance(profiles, Mapping) else [profiles]
    if not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise InputError(
            "profiles must be a DataFrame of periods by elements, or the dict of DataFrames that "
            "simbench.get_absolute_values returns."
        )
    periods = next((frame.index for frame in frames if frame.size), None)
    if periods is None:
        raise InputError("profiles is empty. Give at least one period and one element, or leave it out.")
    if isinstance(periods, pd.MultiIndex):
        raise InputError("profiles has a MultiIndex, as samples do. Give it one row per period.")
    return periods


def read_forecast(
    elements: Elements, profiles: Profiles | None, periods: pd.Index, period_hours: float | None
) -> Forecast:
    """Put `profiles` in place of `p_mw`. Elements without a profile keep the net's power throughout."""
    hours = period_length(periods, period_hours)
    nominal = elements.nominal
    net_ratio = np.divide(nominal.imag, nominal.real, out=np.zeros(len(nominal)), where=nominal.real != 0)
    power = np.tile(nominal, (len(periods), 1))
    for column, frame in _by_column({} if profiles is None else profiles, periods):
        found = positions(frame, elements, "profiles", len(nominal))
        values = as_numbers(frame, "profiles")
        if column == "q_mvar":
            power.imag[:, found] = values
            continue
        power.real[:, found] = values
        power.imag[:, found] = np.where(nominal.real[found] != 0, values * net_ratio[found], nominal.imag[found])
        muted = found[(elements.scaling[found] == 0) & values.any(axis=0)]
        if len(muted):
            warn(
                f"{listing(elements.labels[m] for m in muted)}: scaling is 0, so the profile has no effect. "
                "A profile takes the place of p_mw; set scaling to 1."
            )
    lowest, highest = _VOLTAGE_RANGE_PU
    elements.refuse(
        elements.is_voltage & elements.in_service & ((power.real < lowest) | (power.real > highest)).any(axis=0),
        f"its profile of vm_pu leaves {lowest} to {highest}. Give the voltage itself in pu, such as 1.02.",
    )
    q_per_p = np.tile(net_ratio, (len(periods), 1))
    tells_ratio = np.abs(power.real) > np.maximum(np.abs(power.imag) / _MOST_Q_PER_P, 1e-9)
    np.divide(power.imag, power.real, out=q_per_p, where=tells_ratio)
    return Forecast(periods, hours, power * elements.scaling, q_per_p)


def _by_column(profiles: Profiles, periods: pd.Index) -> list[tuple[str, pd.DataFrame]]:
    """Return labelled tables, those of active power first."""
    if isinstance(profiles, pd.DataFrame):
        is_reactive = np.array([label_text(column).endswith(_REACTIVE) for column in profiles.columns], bool)
        if not is_reactive.any():
            return [("p_mw", profiles)]
        reactive = profiles.loc[:, is_reactive].rename(columns=lambda own: label_text(own).removesuffix(_REACTIVE))
        return [("p_mw", profiles.loc[:, ~is_reactive]), ("q_mvar", reactive)]
    tables = []
    for key, frame in profiles.items():
        if not frame.size:
            continue
        kind = KINDS.get(key[0]) if isinstance(key, tuple) and len(key) == 2 else None
        if kind is None or key[1] not in (("p_mw", "q_mvar") if kind.sign else ("vm_pu",)):
            raise InputError(
                f"profiles: the key {key!r} is not supported. Use (table, 'p_mw') or (table, 'q_mvar') "
                "for load, sgen and storage, or ('ext_grid', 'vm_pu'). Delete this key to keep the net's own values."
            )
        if not frame.index.equals(periods):
            frame = frame.iloc[line_up(frame.index, periods, f"profiles{[key]}")]
        tables.append((key[1], frame.set_axis([kind.label(index) for index in frame.columns], axis=1)))
    return sorted(tables, key=lambda pair: pair[0])
