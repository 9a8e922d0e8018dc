"""The error of a study in which some problem has no safe schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InfeasibleError, NoScheduleError, NotConvergedError, listing
from pp_drcc.results.assembly import assemble
from pp_drcc.results.diagnosis import COLUMNS, violations
from pp_drcc.results.wording import place_in_words
from pp_drcc.solve.deadline import Deadline, now
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.running.tasks import failed_periods, solve_study
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.study.options import Options
from pp_drcc.study.plausibility import input_hints
from pp_drcc.study.study import Study

_SHOWN = 3
_UNITS = {"bus": "pu", "ext_grid": "MW", "gen": "MW"}
_REASONS = {
    Status.OVERLOADED: "the power flow under {slack} diverges even with all shed and curtailed that may be, and "
    "with every lesser share that was tried. Raise max_shed_ratio or max_curtailment_ratio, or reduce the rest: gens, "
    "wards, motors, asymmetric loads, storage. A tap controller that never settles counts as divergence too.",
    Status.UNSTABLE: "under {slack} the forecast has a power flow, but some samples have none, at every share of "
    "shedding and curtailment that was tried. Check the size of the errors, allow more shedding, or use "
    "method='deterministic'. A tap controller that never settles counts as divergence too.",
    Status.COLLAPSED: "the voltage under {slack} collapses before any limit is reached. Raise min_vm_pu. A tap "
    "controller that never settles looks the same: widen its band or tolerance.",
    Status.OUT_OF_TIME: "time_limit ran out before a safe schedule was found under {slack}. Allow more time, or use "
    "fewer samples.",
    Status.STALLED: "the cutting planes did not converge under {slack}. Look for extreme prices, ratings or samples, "
    "or try the other solver.",
}


def explain_failure(net: pandapowerNet, study: Study, outcomes: list[Outcome], options: Options) -> NoScheduleError:
    """Return the error that says why, with the result of the other periods."""
    labels, failed = study.forecast.periods, failed_periods(outcomes)
    by_status: dict[Status, list[Outcome]] = {}
    for outcome in outcomes:
        by_status.setdefault(outcome.status, []).append(outcome)

    lines, table = input_hints(study), pd.DataFrame(columns=COLUMNS)  # a slip makes the remedies pointless
    if Status.INFEASIBLE in by_status:
        table = violations(net, study, outcomes, options)
        lines += _unmet(table, _within(labels, set(labels.get_indexer(table["period"].unique()).tolist())))
    if by_status.keys() & {Status.INFEASIBLE, Status.UNRELIABLE}:
        lines[:0] = _guarantees_that_would_do(study, sorted(failed), options)
    if unreliable := by_status.get(Status.UNRELIABLE):
        lines.append(_unreliable(unreliable, _within(labels, failed_periods(unreliable)), options))
    for status, reason in _REASONS.items():
        if own := by_status.get(status):
            feeders = {study.grid.feeders[feeder].slacks[0] for outcome in own for _, feeder in outcome.cells}
            slack = listing((f"{table} {index}" for table, index in sorted(feeders)), _SHOWN)
            lines.append(f"No schedule{_within(labels, failed_periods(own))}: {reason.format(slack=slack)}")

    error: NoScheduleError
    if by_status.keys() & _conclusive(net):
        error = InfeasibleError("\n".join(lines))
        error.violations = table
        if len(table):
            error.add_note("This error's .violations has a row for each limit and period.")
    else:
        error = NotConvergedError("\n".join(lines))
    error.periods = tuple(labels[sorted(failed)])
    if finished := [period for period in range(len(labels)) if period not in failed]:
        error.finished = assemble(net, study, outcomes, options, finished)
        error.add_note(f"This error's .finished is the result of the other {len(finished)} period(s).")
    return error


def _guarantees_that_would_do(study: Study, periods: list[int], options: Options) -> list[str]:
    """Solve `periods` with the actions' guarantees giving way. Return their advice if that gives a schedule."""
    actions = tuple(action.giving_way() or action for action in study.actions)
    if actions == study.actions:
        return []
    with Solvers(options.solver) as solvers:
        deadline = Deadline.after(now(), options.time_limit)
        outcomes = solve_study(replace(study.select(periods), actions=actions), options, solvers, deadline)
    if failed_periods(outcomes):
        return []
    found = [
        (study.grid.feeders[number].members, block.dispatch)
        for outcome in outcomes
        for (_, number), block in zip(outcome.cells, outcome.blocks, strict=True)
    ]
    return [line for action in study.actions for line in action.advise(study.grid, found)]


def _conclusive(net: pandapowerNet) -> set[Status]:
    """Return the endings that show that no schedule exists, and not only that none was found.

    A gen needs loads near it, so there the plain schedules can all diverge while an uneven one does not.
    """
    has_gens = bool((net.gen["in_service"] & ~net.gen["slack"] & (net.gen["p_mw"] > 0)).any())
    return {Status.INFEASIBLE, Status.UNRELIABLE, *(() if has_gens else (Status.OVERLOADED,))}


def _within(labels: pd.Index, periods: set[int]) -> str:
    return f" in period {listing(labels[sorted(periods)], 4)}" if len(labels) > 1 else ""


def _unreliable(outcomes: list[Outcome], within: str, options: Options) -> str:
    bound = min(block.level.bound for outcome in outcomes for block in outcome.blocks)
    text = (
        f"No schedule reaches reliability={options.reliability:g}{within}: the most careful one that was found shows "
        f"only {bound:.1%} on held-out samples. Add samples, ask for less, or allow more shedding and curtailment."
    )
    if options.paper:
        text += " The paper's linear model is too hopeful; use formulation='ac'."
    return text


def _unmet(table: pd.DataFrame, within: str) -> list[str]:
    worst = table.drop_duplicates(["element", "index", "limit"])
    lines = [f"No schedule meets all limits{within}. At best, {len(worst)} cannot be met. The worst:"]
    firsts = ~worst["limit"].duplicated()
    for row in worst[firsts | (np.arange(len(worst)) < _SHOWN)].to_dict("records"):
        unit = "points" if row["limit"].endswith("_percent") else _UNITS.get(row["element"], "points")
        lines.append(f"  {row['limit']} = {row['value']:g} of {place_in_words(row)}, by {row['excess']:.3g} {unit}")
    remedies = worst.loc[firsts, ["element", "index", "remedy"]].values
    return [*lines, *(f"What would help at {table} {index}: {remedy}." for table, index, remedy in remedies)]
