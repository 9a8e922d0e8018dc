"""What the master asks of a solver."""

from dataclasses import dataclass
from typing import Protocol

from pp_drcc.arrays import Bools, Floats, Ints

LP_TOLERANCE = 1e-9
MILP_TOLERANCE = 1e-8  # on rows and on whole numbers, so that rounding a solution passes no limit


@dataclass(frozen=True)
class SparseRows:
    """Rows `a @ x <= bound` in compressed form, or `a @ x == bound` where `equal`."""

    starts: Ints  # (rows + 1,)
    columns: Ints
    values: Floats
    bound: Floats
    equal: Bools


@dataclass(frozen=True)
class Milp:
    """A whole mixed-integer problem, and how hard to try."""

    cost: Floats
    lower: Floats
    upper: Floats
    whole: Bools
    rows: SparseRows
    start: Floats | None  # values of the first columns in a known solution
    gap: float  # in the units of the cost
    nodes: int
    seconds: float


class SolverError(Exception):
    """The solver itself has failed."""


class LicenceError(SolverError):
    """Its licence is missing, expired or too small for the model."""


class Backend(Protocol):
    """A minimising LP that keeps its basis while it changes. Any call may raise `SolverError`."""

    def add_columns(self, count: int) -> None:
        """Append columns that appear in no row yet."""

    def add_rows(self, rows: SparseRows) -> None:
        """Append rows."""

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, bound: Floats, seconds: float
    ) -> tuple[Floats, Floats] | None:
        """Solve with these costs, column bounds and row bounds.

        Returns the solution and each row's dual (0 or more for an inequality), or None if there is
        no optimum within `seconds`.
        """

    def solve_milp(self, milp: Milp) -> tuple[Floats, float] | None:
        """Load `milp` into this empty backend. Returns the best solution found and a lower bound, or None."""

    def close(self) -> None:
        """Free the solver's model."""
