"""Checks of plain arguments, each with a message that says what would do."""

from numbers import Integral, Real

from pp_drcc.errors import InputError


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, choices))}.")


def check_count(name: str, value: object, fewest: int) -> None:
    """Refuse anything but a whole number of at least `fewest`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < fewest:
        raise InputError(f"{name} is {value!r}. Give a whole number, {fewest} or more.")


def check_number(name: str, value: object, allowed: str, advice: str = "") -> None:
    """Refuse anything but a number in the interval `allowed`, written like "[0, inf)" or "(0, 1)"."""
    low, high = map(float, allowed[1:-1].split(","))
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    if not (low < number < high or (number == low and allowed[0] == "[")):
        raise InputError(f"{name} is {value!r}. Give a number in {allowed}{advice}.")
