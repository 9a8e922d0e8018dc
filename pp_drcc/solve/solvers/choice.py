"""The choice between Gurobi and HiGHS, and the life of Gurobi's licence token."""

import logging
from collections.abc import Callable
from copy import copy
from typing import Self
from weakref import WeakSet

import gurobipy as gp

from pp_drcc.errors import InputError, NotConvergedError
from pp_drcc.solve.solvers import gurobi
from pp_drcc.solve.solvers.backend import Backend, LicenceError, SolverError
from pp_drcc.solve.solvers.highs import HighsBackend

logger = logging.getLogger(__name__)


class Solvers:
    """The solvers of one thread. Gurobi starts when it is first needed, and ends with the outermost `with`."""

    def __init__(self, choice: str) -> None:
        self._choice = choice
        self.first = "highs" if choice == "highs" else "gurobi"  # what a new problem starts in
        self._environment: gp.Env | None = None
        self._open: WeakSet[gurobi.GurobiBackend] = WeakSet()
        self._depth = 0

    def __reduce__(self) -> tuple[type["Solvers"], tuple[str]]:
        """Copy or send only the choice: another thread or process starts Gurobi for itself."""
        return Solvers, ("highs" if self.first == "highs" else self._choice,)

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._release()

    def _release(self) -> None:
        if self._environment is not None:
            for backend in self._open:  # an environment lives on while it has models
                backend.close()
            self._environment.dispose()
            self._environment = None

    def for_jobs(self, workers: int) -> Callable[[], "Solvers"]:
        """Return what gives each job its solvers. Jobs elsewhere get their own, and do not repeat a failed start."""
        if workers == 1:
            return lambda: self
        if self._choice == "auto" and self.first == "gurobi":
            try:
                self._start()
            except SolverError as error:
                self.give_way(error)
            self._release()
        return lambda: copy(self)

    def _start(self) -> gp.Env:
        if self._environment is None:
            try:
                with gurobi.translated():
                    self._environment = gurobi.start_environment()
            except SolverError:
                self.first = "highs"
                raise
        return self._environment

    def backend(self, name: str) -> Backend:
        """Return an empty model in the solver `name`."""
        if name == "highs":
            return HighsBackend()
        backend = gurobi.GurobiBackend(self._start())
        self._open.add(backend)
        return backend

    def may_give_way(self) -> bool:
        """Say whether HiGHS may take over from Gurobi."""
        return self._choice == "auto"

    def give_way(self, error: SolverError) -> None:
        """Note that HiGHS takes over after Gurobi's `error`, or raise the error for the user if it may not."""
        if self.may_give_way():
            logger.info("Carrying on in HiGHS with the same cuts. Gurobi said: %s", error)
        elif isinstance(error, LicenceError):
            raise InputError(
                f"Gurobi's licence does not cover this model ({error}). Pass solver='auto' or 'highs', "
                "or install a full licence."
            ) from error
        else:
            raise NotConvergedError(f"Gurobi failed ({error}). Pass solver='auto' or 'highs'.") from error
