"""Gurobi behind the `Backend` protocol."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import gurobipy as gp
import numpy as np

from pp_drcc.arrays import Floats, Ints
from pp_drcc.solve.backend import LP_TOLERANCE, LicenceError, SparseRows

_local = threading.local()  # an environment serves one thread of one process
_NOT_LICENCE = (gp.GRB.Error.OUT_OF_MEMORY, gp.GRB.Error.INVALID_ARGUMENT, gp.GRB.Error.INDEX_OUT_OF_RANGE)


@contextmanager
def _licensed() -> Iterator[None]:
    """Licences fail under many codes (file, token server, cloud, size), so only known other faults pass."""
    try:
        yield
    except gp.GurobiError as error:
        if error.errno in _NOT_LICENCE:
            raise
        raise LicenceError(f"error {error.errno}: {error}") from error


def _environment() -> gp.Env:
    if getattr(_local, "process", None) != os.getpid():
        env = gp.Env(empty=True)
        env.setParam("OutputFlag", 0)
        env.start()
        for name, value in (("Threads", 1), ("Method", 1), ("Presolve", 0)):
            env.setParam(name, value)
        env.setParam("FeasibilityTol", LP_TOLERANCE)
        env.setParam("OptimalityTol", LP_TOLERANCE)
        _local.env, _local.process = env, os.getpid()
    return _local.env  # type: ignore[no-any-return]


class GurobiBackend:
    """Dual simplex on one thread."""

    def __init__(self) -> None:
        with _licensed():
            self._model = gp.Model(env=_environment())
        self._columns: list[gp.Var] = []
        self._rows: list[gp.Constr] = []

    def add_columns(self, count: int) -> None:
        self._columns += [self._model.addVar() for _ in range(count)]

    def add_rows(self, rows: SparseRows, equal: bool = False) -> None:
        columns, values = [self._columns[column] for column in rows.columns.tolist()], rows.values.tolist()
        with _licensed():
            for (start, stop), bound in zip(pairwise(rows.starts.tolist()), rows.bound.tolist(), strict=True):
                row = gp.LinExpr(values[start:stop], columns[start:stop])
                self._rows.append(self._model.addLConstr(row, "=" if equal else "<", bound))

    def delete_rows(self, rows: Ints) -> None:
        self._model.remove([self._rows.pop(row) for row in sorted(rows.tolist(), reverse=True)])

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, bound: Floats, seconds: float
    ) -> tuple[Floats, Floats] | None:
        model = self._model
        with _licensed():
            model.update()
            for name, values in (("Obj", cost), ("LB", lower), ("UB", upper)):
                model.setAttr(name, self._columns, values.tolist())
            model.setAttr("RHS", self._rows, bound.tolist())
            model.setParam("TimeLimit", min(seconds, gp.GRB.INFINITY))
            model.optimize()
        if model.Status == gp.GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
            raise KeyboardInterrupt
        if model.Status != gp.GRB.OPTIMAL:
            return None
        return np.array(model.getAttr("X", self._columns)), -np.array(model.getAttr("Pi", self._rows))
