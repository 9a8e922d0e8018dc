"""Numbers for orders: short enough to read out, and never milder than the schedule."""

import math
from collections.abc import Callable

_DIGITS = 4  # rounding then moves a power by at most 0.1 %
_NOISE = 1e-6  # of the last digit: what the solver leaves of a round number is not rounded away from it
_GIVEN_DIGITS, _FLOAT_NOISE = 7, 1e-14  # a computed value passes for a given one less than once in a million
_KILO = {"MW": "kW", "Mvar": "kvar"}


def down(value: float) -> float:
    """Round down to a few significant digits."""
    return _rounded(value, lambda digits: math.floor(digits + _NOISE))


def down_unless_exact(value: float) -> float:
    """Round down, but keep a number that the user gave, such as a floor or a step: it has few digits already."""
    exact = float(f"{value:.{_GIVEN_DIGITS}g}")
    return exact if math.isclose(exact, value, rel_tol=_FLOAT_NOISE) else down(value)


def up(value: float) -> float:
    """Round up to a few significant digits."""
    return _rounded(value, lambda digits: math.ceil(digits - _NOISE))


def nearest(value: float) -> float:
    """Round to a few significant digits, where neither side is the safe one."""
    return _rounded(value, round)


def readable(mega: float, unit: str, rounding: Callable[[float], float]) -> tuple[float, str]:
    """Return a power in MW or Mvar as a value and a unit, in kW or kvar below 1."""
    if abs(mega) < 1:
        return rounding(1000 * mega), _KILO[unit]
    return rounding(mega), unit


def _rounded(value: float, to_whole: Callable[[float], int]) -> float:
    if not value:
        return 0.0
    decimals = min(_DIGITS - 1 - math.floor(math.log10(abs(value))), _DIGITS - 1)
    return round(to_whole(value * 10.0**decimals) / 10.0**decimals, decimals) + 0.0
