"""What a worker does with a grid. It writes nothing, and returns its errors."""

import argparse
import os
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from pp_drcc.cli.fleet.columns import Keys, keys_of
from pp_drcc.cli.fleet.grids import GridFile
from pp_drcc.cli.inputs import Tables
from pp_drcc.cli.messages import INTERNAL_ERROR, explain, noting
from pp_drcc.cli.one_grid import Done, work_on
from pp_drcc.files.nets.reading import read_net, read_with_included
from pp_drcc.grid.conductors import has_phases

T = TypeVar("T")
_ONE_AT_A_TIME = threading.Lock()  # Python's warning filters belong to the process, and a Dask worker may have threads


@dataclass(frozen=True)
class Failure:
    """Why a grid has no output. `code` is the exit code that it would give by itself."""

    code: int
    reason: str


def survey(grid: GridFile, encoding: str | None) -> tuple[Keys, list[str]] | Failure:
    """Return the headers that fit a grid, and the files that it includes: from its folder, where they lie under it."""

    def run(_: list[str]) -> tuple[Keys, list[str]]:
        net, included = read_with_included(grid.path, encoding)
        folder = grid.path.parent
        paths = {path.relative_to(folder) if path.is_relative_to(folder) else path for path in included}
        return keys_of(net), sorted(map(str, paths))

    return _guarded(run)


def work(flags: argparse.Namespace, grid: GridFile, tables: Tables) -> tuple[Done, list[str]] | Failure:
    """Return a grid's output and its warnings."""

    def run(notes: list[str]) -> tuple[Done, list[str]]:
        net = read_net(grid.path, encoding=flags.encoding)
        unbalanced = bool(flags.unbalanced) and has_phases(net)
        own = argparse.Namespace(**vars(flags) | {"n_jobs": 1, "progress": False, "unbalanced": unbalanced})
        done = work_on(own, net, tables, grid.name, notes)
        return replace(done, figures=done.figures | {"unbalanced": unbalanced}), notes

    return _guarded(run)


def _guarded(task: Callable[[list[str]], T]) -> T | Failure:
    try:
        with _ONE_AT_A_TIME, noting(echo=False) as notes:
            return task(notes)
    except Exception as error:
        failure = Failure(*explain(error))
        if failure.code == INTERNAL_ERROR and os.environ.get("PP_DRCC_TRACEBACK"):
            return Failure(failure.code, traceback.format_exc())
        return failure
