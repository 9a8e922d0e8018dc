"""What the master asks of an LP solver."""

from dataclasses import dataclass
from typing import Protocol

from pp_drcc.arrays import Floats, Ints

LP_TOLERANCE = 1e-9


@dataclass(frozen=True)
class SparseRows:
    """Rows in compressed form, each with a bound on `a @ x`."""

    starts: Ints  # (rows + 1,)
    columns: Ints
    values: Floats
    bound: Floats


class LicenceError(Exception):
    """The solver's licence is missing, expired or too small for the model."""


class Backend(Protocol):
    """A minimising LP that keeps its basis while it changes. Any call may raise `LicenceError`."""

    def add_columns(self, count: int) -> None:
        """Append columns that appear in no row yet."""

    def add_rows(self, rows: SparseRows, equal: bool = False) -> None:
        """Append rows `a @ x <= bound` or, if `equal`, `a @ x == bound`."""

    def delete_rows(self, rows: Ints) -> None:
        """Delete rows; the later ones move up."""

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, bound: Floats, seconds: float
    ) -> tuple[Floats, Floats] | None:
        """Solve with these costs, column bounds and row bounds.

        Returns the solution and each row's multiplier (0 or more for an inequality), or None if there is
        no optimum within `seconds`.
        """
