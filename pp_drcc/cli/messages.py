"""Turning the library's warnings and errors into lines for the user, and into exit codes."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pp_drcc.cli.wording import with_flags
from pp_drcc.errors import DrccWarning, InfeasibleError, InputError, NotConvergedError

INTERNAL_ERROR = 1
GRIDS_FAILED = 5
_CODES = {InputError: 2, InfeasibleError: 3, NotConvergedError: 4}


@contextmanager
def noting(echo: bool) -> Iterator[list[str]]:
    """Collect each of the package's warnings once, and hold back those of other libraries."""
    notes: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (note := with_flags(message)) not in notes:
            notes.append(note)
            if echo:
                print(f"warning: {note}", file=sys.stderr)

    pandapower_log = logging.getLogger("pandapower")
    level = pandapower_log.level
    pandapower_log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", DrccWarning)
            warnings.showwarning = show
            yield notes
    finally:
        pandapower_log.setLevel(level)


def explain(error: Exception) -> tuple[int, str]:
    """Return an error's exit code and its text."""
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            return code, with_flags(error)
    return INTERNAL_ERROR, f"{type(error).__name__}: {error}"
