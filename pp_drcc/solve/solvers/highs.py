"""HiGHS behind the `Backend` protocol."""

import highspy
import numpy as np

from pp_drcc.arrays import Bools, Floats
from pp_drcc.solve.solvers.backend import LP_TOLERANCE, MILP_TOLERANCE, Milp, SparseRows

_ALWAYS = {"output_flag": False, "threads": 1}
_LP_OPTIONS = {
    **_ALWAYS,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": LP_TOLERANCE,
    "dual_feasibility_tolerance": LP_TOLERANCE,
    "small_matrix_value": 1e-12,
}
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_MOST_PIVOTS = 10  # per row and column of an LP, which takes one or two unless it cycles
_DUAL, _PRIMAL = 1, 4  # values of simplex_strategy


class HighsBackend:
    """Dual simplex, and primal where that fails, on one thread."""

    def __init__(self) -> None:
        self._model = highspy.Highs()
        for name, value in _LP_OPTIONS.items():
            self._model.setOptionValue(name, value)
        self._equal: Bools = np.zeros(0, bool)

    def add_columns(self, count: int) -> None:
        self._model.addVars(count, np.zeros(count), np.zeros(count))

    def add_rows(self, rows: SparseRows) -> None:
        count = len(rows.bound)
        lower = np.where(rows.equal, rows.bound, -np.inf)
        starts, columns = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)
        self._model.addRows(count, lower, rows.bound, len(columns), starts, columns, rows.values)
        self._equal = np.append(self._equal, rows.equal)

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, bound: Floats, seconds: float
    ) -> tuple[Floats, Floats] | None:
        model, columns = self._model, np.arange(len(cost), dtype=np.int32)
        model.changeColsCost(len(cost), columns, cost)
        model.changeColsBounds(len(cost), columns, lower, upper)
        rows = np.arange(len(bound), dtype=np.int32)
        model.changeRowsBounds(len(bound), rows, np.where(self._equal, bound, -np.inf), bound)
        model.setOptionValue("time_limit", model.getRunTime() + seconds)  # its clock runs on across solves
        model.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS * (len(cost) + len(bound)))
        self._run()
        if model.getModelStatus() not in (_OPTIMAL, highspy.HighsModelStatus.kTimeLimit):
            # The dual simplex method gives up, or cycles, at the huge multipliers of limits that cannot be met.
            model.clearSolver()
            model.setOptionValue("simplex_strategy", _PRIMAL)
            self._run()
            model.setOptionValue("simplex_strategy", _DUAL)
        if model.getModelStatus() != _OPTIMAL:
            return None
        solution = model.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def solve_milp(self, milp: Milp) -> tuple[Floats | None, float]:
        model, columns = self._model, np.arange(len(milp.cost), dtype=np.int32)
        model.resetOptions()
        options = {
            **_ALWAYS,
            "mip_feasibility_tolerance": MILP_TOLERANCE,
            "mip_pscost_minreliable": 0,  # strong branching and restarts cost these small MILPs more than they save
            "mip_allow_restart": False,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": milp.effort.gap,
            "mip_max_nodes": milp.effort.nodes,
            "time_limit": milp.effort.seconds,
        }
        for name, value in options.items():
            model.setOptionValue(name, value)
        model.addVars(len(columns), milp.lower, milp.upper)
        model.changeColsCost(len(columns), columns, milp.cost)
        self.add_rows(milp.rows)
        model.changeColsIntegrality(len(columns), columns, milp.integer.astype(np.uint8))
        if milp.start is not None:
            model.setSolution(len(milp.start), columns[: len(milp.start)], milp.start)
        self._run()
        if model.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None, np.inf if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible else -np.inf
        return np.array(model.getSolution().col_value), float(model.getInfo().mip_dual_bound)

    def _run(self) -> None:
        """Solve with a scheduler of our own.

        HiGHS keeps the calling thread's scheduler from run to run, and refuses a run that asks for another number of
        threads. A forked worker inherits it without its threads, and would wait for them for ever.
        """
        highspy.Highs.resetGlobalScheduler(False)
        try:
            self._model.run()
        finally:
            highspy.Highs.resetGlobalScheduler(False)

    def close(self) -> None:
        self._model.clear()
