"""Which limits the least-violating schedule still passes, and what would help."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.errors import listing
from pp_drcc.grid.columns import numbers
from pp_drcc.grid.grid import Feeder
from pp_drcc.plan.assembly import limit_rows
from pp_drcc.plan.attempt import Solved
from pp_drcc.plan.tasks import Solution
from pp_drcc.results.simulation import Operation
from pp_drcc.solve.outcome import Status
from pp_drcc.solve.probe import SAFE_EXCESS
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study

COLUMNS = ["period", "element", "index", "name", "limit", "value", "excess", "remedy"]


def violations(net: pandapowerNet, study: Study, solution: Solution, options: Options) -> pd.DataFrame:
    """Return one row per period and limit, worst first. `excess` is in pu for a bus, else in points of loading."""
    watched, tables = study.grid.watched, []
    for problem in solution.problems:
        for number in range(len(problem.periods) * (problem.outcome.status is Status.INFEASIBLE)):
            feeder, action = study.grid.feeders[problem.feeder], problem.actions[number]
            excess = np.zeros(len(feeder.limits.upper))
            np.maximum.at(excess, action.quantity, problem.outcome.blocks[number].excess)
            excess[excess <= SAFE_EXCESS] = 0
            if not excess.any():
                continue
            operation = Operation(feeder, action.setpoint, action.gain)
            forecast = feeder.ac.measure(operation.demand, operation.voltage)[0][:, 0]
            if options.formulation == "paper" or np.isnan(forecast).any():
                forecast = feeder.linear.measure(operation.demand)[0][:, 0]
            upper = (forecast - feeder.limits.lower > feeder.limits.upper - forecast) | (feeder.limits.table != "bus")
            rows = limit_rows(study.grid, problem, number, excess, upper)
            advisor = _Advisor(net, study, problem, number, forecast, options)
            remedies = [
                advisor.remedy(int(quantity), bool(upper[quantity]), excess[quantity])
                for quantity in np.flatnonzero(excess)
            ]
            frame = rows.frame(watched, study.forecast.periods)
            tables.append(frame.assign(excess=rows.amount * watched.per_percent(rows.place), remedy=remedies))
    table = pd.concat(tables, ignore_index=True)
    # One percent of voltage weighs as much as ten of loading.
    severity = table["excess"].to_numpy() * np.where(table["element"] == "bus", 1000, 1)
    return table.iloc[np.argsort(-severity, kind="stable")].reset_index(drop=True)


class _Advisor:
    """Finds the remedies for the limits of one feeder in one period."""

    def __init__(
        self, net: pandapowerNet, study: Study, problem: Solved, number: int, forecast: Floats, options: Options
    ) -> None:
        self._net, self._study, self._forecast, self._options = net, study, forecast, options
        self._feeder: Feeder = study.grid.feeders[problem.feeder]
        self._drawn = problem.actions[number].setpoint
        self._protected = study.rules.max_ratio[self._feeder.members] < 1
        self._tapped = [
            (branch, table, net[table].index[row])
            for table in ("trafo", "trafo3w")
            for branch in np.flatnonzero(self._feeder.limits.table[len(self._feeder.fixed_demand) :] == table)
            for row in [self._feeder.limits.row[0, len(self._feeder.fixed_demand) + branch]]
            if numbers(net, table, "tap_max")[row] > numbers(net, table, "tap_min")[row]
        ]

    def remedy(self, quantity: int, upper: bool, excess: float) -> str:
        """Return the measures that would each move this limit's quantity the right way."""
        feeder, nodes = self._feeder, len(self._feeder.fixed_demand)
        if quantity >= nodes:
            root = feeder.linear.child[quantity - nodes]
            behind = (np.arange(nodes) >= root) & (np.arange(nodes) < feeder.tree.stop[root])
            flow = self._drawn[behind[feeder.member_node]].sum() + feeder.fixed_demand[behind].sum()
            found = self._powers(behind * flow)
            needed = np.ceil(10 * (feeder.limits.upper[quantity] + excess)) / 10
            found.append(f"raise max_loading_percent to {needed:g}, or reinforce it")
        else:
            direction, verb = (-1, "lower") if upper else (1, "raise")
            found = self._powers(direction * feeder.linear.common_impedance(np.array([quantity]))[0])
            found.append(f"{verb} vm_pu of {feeder.slack[0]} {feeder.slack[1]} by about {excess / 100:.3g}")
            if taps := self._taps_above(quantity):
                found.append(f"move the tap of {listing(taps, 3)} to {verb} the voltage")
        if feeder.limits.lower[quantity] <= self._forecast[quantity] <= feeder.limits.upper[quantity]:
            looser = "lower reliability" if self._options.reliability else "larger epsilon"
            found.append(f"ask for a {looser}, since the forecast itself is within the limit")
        return "; or ".join(found)

    def _powers(self, harm: Complexes) -> list[str]:
        """Name what may not be cut and makes things worse. `harm` (nodes,) is the effect of demand there."""
        feeder, elements, rules = self._feeder, self._study.grid.elements, self._study.rules
        effect = (np.conj(harm[feeder.member_node]) * self._drawn).real
        ranked = np.argsort(-effect, kind="stable")
        ranked = feeder.members[
            ranked[(effect[ranked] > 1e-9 * np.abs(effect).max(initial=0)) & self._protected[ranked]]
        ]
        found = []
        for table, advice in (("load", "raise max_shed_ratio of"), ("sgen", "raise max_curtailment_ratio of")):
            if len(mine := ranked[elements.table[ranked] == table]):
                found.append(f"{advice} {table} {listing(elements.index[mine], 3)}")
        if len(mine := ranked[(elements.table[ranked] == "storage") & ~rules.dispatched[ranked]]):
            found.append(f"make storage {listing(elements.index[mine], 3)} controllable")
        if (np.conj(harm) * feeder.fixed_demand).real.sum() > 0:
            found.append("model wards, motors and asymmetric elements as loads and sgens, which can be cut")
        return found

    def _taps_above(self, node: int) -> list[str]:
        child, stop = self._feeder.linear.child, self._feeder.tree.stop
        above = [
            (child[k], f"{table} {index}") for k, table, index in self._tapped if child[k] <= node < stop[child[k]]
        ]
        return list(dict.fromkeys(name for _, name in sorted(above, reverse=True)))
