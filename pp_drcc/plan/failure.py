"""The error of a study in which some problem has no safe schedule."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InfeasibleError, NoScheduleError, NotConvergedError, listing
from pp_drcc.plan.assembly import assemble
from pp_drcc.plan.diagnosis import COLUMNS, violations
from pp_drcc.plan.tasks import Solution
from pp_drcc.solve.outcome import Status
from pp_drcc.study.options import Options
from pp_drcc.study.slips import input_hints
from pp_drcc.study.study import Study

_SHOWN = 3
_REASONS = {
    Status.OVERLOADED: "the power flow under {slack} diverges even with all shed and curtailed that may be. Raise "
    "max_shed_ratio or max_curtailment_ratio, or reduce the rest: wards, motors, asymmetric loads, storage.",
    Status.COLLAPSED: "the voltage under {slack} collapses before any limit is reached. Raise min_vm_pu.",
    Status.OUT_OF_TIME: "time_limit ran out before a safe schedule was found under {slack}. Allow more time, or use "
    "fewer samples.",
    Status.STALLED: "the cutting planes did not converge under {slack}. Look for extreme prices, ratings or samples, "
    "or try the other solver.",
}


def failed_periods(solution: Solution) -> set[int]:
    """Return the periods without a schedule."""
    return {*solution.unreliable, *(t for problem in solution.problems if not problem.safe for t in problem.periods)}


def explain_failure(net: pandapowerNet, study: Study, solution: Solution, options: Options) -> NoScheduleError:
    """Return the error that says why, with the result of the other periods."""
    labels, failed = study.forecast.periods, failed_periods(solution)
    by_status: dict[Status, list[int]] = {}
    slacks: dict[Status, set[str]] = {}
    for problem in solution.problems:
        if not problem.safe:
            by_status.setdefault(problem.outcome.status, []).extend(problem.periods)
            slacks.setdefault(problem.outcome.status, set()).add(
                "{} {}".format(*study.grid.feeders[problem.feeder].slack)
            )

    def within(periods: list[int]) -> str:
        return f" in period {listing(labels[sorted(set(periods))], 4)}" * (len(labels) > 1)

    lines, table = [], pd.DataFrame(columns=COLUMNS)
    if Status.INFEASIBLE in by_status:
        table = violations(net, study, solution, options)
        lines += _unmet(table, within(labels.get_indexer(table["period"].unique()).tolist()))
    if periods := solution.unreliable:
        worst = min(periods, key=lambda period: solution.levels[period].bound)
        lines.append(
            f"No schedule reaches reliability={options.reliability:g}{within(periods)}: the most careful one that "
            f"exists shows only {solution.levels[worst].bound:.1%} on held-out samples. Add samples, ask for less, "
            "or allow more shedding and curtailment."
            + " The paper's linear model is too hopeful; use formulation='ac'."
            * (options.formulation == "paper")
        )
    for status, reason in _REASONS.items():
        if status in by_status:
            slack = listing(sorted(slacks[status]), 3)
            lines.append(f"No schedule{within(by_status[status])}: {reason.format(slack=slack)}")
    message = "\n".join([*input_hints(study), *lines])  # a slip comes first, since it makes the remedies pointless

    error: NoScheduleError
    if solution.unreliable or by_status.keys() & {Status.INFEASIBLE, Status.OVERLOADED}:
        error = InfeasibleError(message)
        error.violations = table
        if len(table):
            error.add_note("This error's .violations has a row for each limit and period.")
    else:
        error = NotConvergedError(message)
    error.periods = tuple(labels[sorted(failed)])
    if finished := [period for period in range(len(labels)) if period not in failed]:
        error.finished = assemble(study, solution, options, finished)
        error.add_note(f"This error's .finished is the result of the other {len(finished)} period(s).")
    return error


def _unmet(table: pd.DataFrame, within: str) -> list[str]:
    worst = table.drop_duplicates(["element", "index", "limit"])
    lines = [f"No schedule meets all limits{within}. At best, {len(worst)} cannot be met. The worst:"]
    firsts = ~worst["limit"].duplicated()
    for row in worst[firsts | (np.arange(len(worst)) < _SHOWN)].to_dict("records"):
        name = f" ({row['name']})" * (row["name"] not in ("", str(row["index"])))
        unit = "pu" if row["element"] == "bus" else "points"
        lines.append(
            f"  {row['limit']} = {row['value']:g} of {row['element']} {row['index']}{name}, "
            f"by {row['excess']:.3g} {unit}"
        )
    remedies = worst.loc[firsts, ["element", "index", "remedy"]].values
    return [*lines, *(f"What would help at {table} {index}: {remedy}." for table, index, remedy in remedies)]
