"""Running a command, and turning its errors into a few lines and an exit code."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence

from pp_drcc.cli.parser import build_parser
from pp_drcc.cli.wording import with_flags


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `pp-drcc` and return its exit code."""
    parsed = build_parser().parse_args(arguments)
    try:
        return _run(parsed)
    except KeyboardInterrupt:
        print("Interrupted. Earlier output is as it was.", file=sys.stderr)
        return 130


def _run(parsed: argparse.Namespace) -> int:
    from pp_drcc.cli import commands  # this loads pandapower, which takes seconds
    from pp_drcc.errors import DrccWarning, InfeasibleError, InputError, NotConvergedError

    notes: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (note := with_flags(message)) not in notes:
            notes.append(note)
            print(f"warning: {note}", file=sys.stderr)

    pandapower_log = logging.getLogger("pandapower")
    level = pandapower_log.level
    pandapower_log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", DrccWarning)
            warnings.showwarning = show
            text = commands.run(parsed, notes)
    except (InputError, InfeasibleError, NotConvergedError) as error:
        print(f"error: {with_flags(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3 if isinstance(error, InfeasibleError) else 4
    except Exception as error:
        if os.environ.get("PP_DRCC_TRACEBACK"):
            raise
        print(
            f"internal error: {type(error).__name__}: {error}\nSet PP_DRCC_TRACEBACK=1 to see where.", file=sys.stderr
        )
        return 1
    finally:
        pandapower_log.setLevel(level)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
    return 0
