"""The arithmetic of MATLAB that case files use. Text is parsed here and never executed."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pp_drcc.arrays import Floats

_TOKEN = re.compile(
    r"(?P<gap>[^\S\n]*)(?P<text>(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
    r"|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^']|\S|\n)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_MOST_VALUES = 10_000_000


class NotUnderstood(ValueError):
    """An expression outside the supported subset."""


def _filled(value: float, *sizes: Floats) -> Floats:
    shape = [int(size) for part in sizes for size in part.ravel()]
    rows, columns = shape * 2 if len(shape) == 1 else shape
    if rows * columns > _MOST_VALUES:
        raise NotUnderstood
    return np.full((rows, columns), value)


def _of_one(function: np.ufunc) -> Callable[[Floats], Any]:
    return lambda values: function(values)  # a ufunc would take a second argument as its output


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp")},
    **{f"a{name}": _of_one(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "ones": lambda *sizes: _filled(1.0, *sizes),
    "zeros": lambda *sizes: _filled(0.0, *sizes),
    "size": lambda values, axis: values.shape[int(axis.item()) - 1],
}


def evaluate(text: str, variables: Mapping[str, Floats]) -> Floats:
    """Return the value of an expression as a 2-D array. Raises `ValueError` where it cannot."""
    plain = _plain_matrix(text.strip())
    if plain is not None:
        return plain
    parser = _Parser(text, variables)
    value = parser.expression()
    parser.expect("")
    return value


def subscripts(text: str, table: Floats, variables: Mapping[str, Floats]) -> tuple[Any, ...]:
    """Return the NumPy index for `(rows, columns)` of `table`."""
    parser = _Parser(text, variables)
    index = parser.subscripts(table)
    parser.expect("")
    return index


def _plain_matrix(text: str) -> Floats | None:
    """Read a table of bare numbers, which is nearly all of a file, without the parser."""
    if not (text.startswith("[") and text.endswith("]")):
        return None
    rows = [row.split() for row in re.split(r"[;\n]", text[1:-1].replace(",", " "))]
    try:
        return np.array([row for row in rows if row], dtype=float, ndmin=2)
    except ValueError:
        return None


class _Parser:
    """Recursive descent, one method per level of precedence."""

    def __init__(self, text: str, variables: Mapping[str, Floats]) -> None:
        found = [(match["text"], bool(match["gap"])) for match in _TOKEN.finditer(text.strip())]
        self.tokens = [*found, ("", False), ("", False)]  # (text, follows a space)
        self.at = 0
        self.variables = variables
        self.in_brackets = False
        self.end: int | None = None

    def take(self, *texts: str) -> str | None:
        text = self.tokens[self.at][0]
        if text not in texts:
            return None
        self.at += 1
        return text

    def expect(self, text: str) -> None:
        if self.take(text) is None:
            raise NotUnderstood

    def starts_element(self) -> bool:
        """In brackets a space separates: [1 -2] has two elements, and [1 - 2] has one."""
        text, spaced = self.tokens[self.at]
        return self.in_brackets and spaced and (text == "(" or not self.tokens[self.at + 1][1])

    def expression(self) -> Floats:
        first = self.sum()
        if not self.take(":"):
            return first
        start, stop = first.item(), self.sum().item()
        if not stop - start < _MOST_VALUES:
            raise NotUnderstood
        return np.array(start + np.arange(np.floor(stop - start) + 1), ndmin=2)

    def sum(self) -> Floats:
        value = self.product()
        while not self.starts_element() and (sign := self.take("+", "-")):
            value = value + self.product() if sign == "+" else value - self.product()
        return value

    def product(self) -> Floats:
        value = self.signed(self.power)
        while operator := self.take("*", "/", ".*", "./"):
            other = self.signed(self.power)
            if operator == "/" and other.size > 1:
                raise NotUnderstood
            if operator == "*" and value.size > 1 and other.size > 1:
                value = value @ other
            else:
                value = value * other if operator.endswith("*") else value / other
        return value

    def signed(self, operand: Callable[[], Floats]) -> Floats:
        if sign := self.take("+", "-"):
            return -self.signed(operand) if sign == "-" else self.signed(operand)
        return operand()

    def power(self) -> Floats:
        value = self.atom()
        while operator := self.take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value.T
                continue
            exponent = self.signed(self.atom)
            if operator == "^" and value.size * exponent.size > 1:
                raise NotUnderstood
            value = value**exponent
        return value

    def atom(self) -> Floats:
        text = self.tokens[self.at][0]
        if not text:
            raise NotUnderstood
        self.at += 1
        if text == "[":
            return self.matrix()
        if text == "(":
            (value,) = self.arguments()
            return value
        if text in self.variables:
            value = self.variables[text]
            indexed = self.tokens[self.at][0] == "(" and not self.starts_element()
            return value[self.subscripts(value)] if indexed else value
        if text in _FUNCTIONS:
            self.expect("(")
            try:
                return np.array(_FUNCTIONS[text](*self.arguments()), dtype=float, ndmin=2)
            except (TypeError, IndexError, OverflowError):
                raise NotUnderstood from None
        if text == "end" and self.end is not None:
            return np.array([[float(self.end)]])
        return np.array([[_CONSTANTS[text] if text in _CONSTANTS else float(text)]])

    def arguments(self) -> list[Floats]:
        outer, self.in_brackets = self.in_brackets, False
        values = [self.expression()]
        while self.take(","):
            values.append(self.expression())
        self.expect(")")
        self.in_brackets = outer
        return values

    def subscripts(self, table: Floats) -> tuple[Any, ...]:
        outer = self.in_brackets, self.end
        self.in_brackets = False
        self.expect("(")
        axes = []
        for size, closer in zip(table.shape, ",)", strict=True):
            self.end = size
            places = np.arange(1, size + 1) if self.take(":") else self.expression().ravel()
            if not np.isin(places, np.arange(1, size + 1)).all():
                raise NotUnderstood
            axes.append(places.astype(int) - 1)
            self.expect(closer)
        self.in_brackets, self.end = outer
        return np.ix_(*axes)

    def matrix(self) -> Floats:
        outer, self.in_brackets = self.in_brackets, True
        rows: list[list[Floats]] = [[]]
        while not self.take("]"):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression())
        self.in_brackets = outer
        joined = [np.hstack(row) for row in rows if row]
        return np.vstack(joined) if joined else np.zeros((0, 0))
