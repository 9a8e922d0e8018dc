"""What `drcc_opf` returns."""

import copy
from collections.abc import Hashable
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.actions.protocol import OWN_COST
from pp_drcc.arrays import Complexes
from pp_drcc.errors import listing
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.columns import numbers
from pp_drcc.grid.kinds import CURTAILED, OFFSET, SHED, Cut
from pp_drcc.grid.limits import RATED_TABLES
from pp_drcc.results.binding import LimitRows, binding_rows
from pp_drcc.results.check import Check
from pp_drcc.results.fairness import loss_by_element
from pp_drcc.results.remarks import Remarks
from pp_drcc.results.schedule import Schedule
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.results.tables import own_tables
from pp_drcc.results.validation import Validation
from pp_drcc.results.wording import cut_text, devices_text, envelopes_text, limit_text, storage_text, units_text
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.study.options import Options


class Result(Schedule):
    """A schedule, with its cost, its proof of optimality and its check under AC.

    Attributes:
        reliability_estimate: The share of unseen errors under which all limits are expected to hold together,
            in the worst period.
        method: The name of the risk measure, such as "kde".
        asked: The call's `epsilon`, `reliability` and `confidence`.
        cost: The objective, over all periods.
        gap: In money: no safe schedule of the model is cheaper by more than this.
        action_cost: What the shedding, curtailment and dispatch cost, against which `gap` is judged.
        optimal: False if the search ended short of its gap, as at `time_limit`. The schedule is safe either way.
        iterations: The number of master problems solved.
        solver: "gurobi", "highs", or "gurobi+highs" if some problems ended in each.
        epsilon: The risk level of each limit; over several periods, the smallest.
        tau: The radius of the ambiguity set; over several periods, the largest.
        reliability_bound: With `reliability`, the lowest binomial bound with which a period passed; else None.
        meshed: Whether the grid has a loop, or slacks that are connected.
    """

    def __init__(
        self,
        grid: Grid,
        setpoints: Setpoints,
        options: Options,
        outcomes: list[Outcome],
        checks: list[Check],
        remarks: Remarks,
    ) -> None:
        """The periods in the cells of `outcomes` are positions in `setpoints`."""
        super().__init__(setpoints)
        self._grid, self._options, self._checks, self._remarks = grid, options, checks, remarks
        self._blocks = {cell: block for own in outcomes for cell, block in zip(own.cells, own.blocks, strict=True)}
        self._costs = setpoints.devices.operation_cost + setpoints.hours * setpoints.outputs[OWN_COST.name].sum(axis=1)
        for (period, _), block in self._blocks.items():
            self._costs[period] += block.cost
        self.method: str = str(options.method)
        self.asked: dict[str, float | None] = {
            name: getattr(options, name) for name in ("epsilon", "reliability", "confidence")
        }
        self.cost = float(self._costs.sum())
        self.gap: float = sum(max(outcome.objective - outcome.bound, 0.0) for outcome in outcomes)
        self.action_cost: float = sum(outcome.action_cost for outcome in outcomes)
        self.optimal: bool = all(outcome.status is Status.OPTIMAL for outcome in outcomes)
        self.iterations: int = sum(outcome.iterations for outcome in outcomes)
        self.solver: str = "+".join(sorted({outcome.solver for outcome in outcomes}))
        self.meshed: bool = any(feeder.meshed for feeder in grid.feeders)
        self._levels = [self._blocks[period, 0].level for period in range(len(checks))]
        self.epsilon: float = min(level.epsilon_used for level in self._levels)
        self.tau = float(max(level.tau for level in self._levels))
        bound = float(np.min([level.bound for level in self._levels]))
        self.reliability_bound: float | None = None if np.isnan(bound) else bound
        self.reliability_estimate: float = min(check.estimate.reliability for check in checks)

    @cached_property
    def ac_check(self) -> Validation:
        """The `Validation` on the samples that the schedule was made from, which flatter it."""
        verdicts = [check.verdict for check in self._checks]
        return Validation(verdicts, self.periods, self._grid.monitored, "samples of the solve")

    @property
    def unserved_mw(self) -> pd.DataFrame:
        """Periods by loads: the forecast of those in service that no slack reaches. It is not in `shed_mw`."""
        cut_off = self._grid.elements.in_service & ~self._grid.supplied
        return self._table(self._setpoints.forecast.real * cut_off, "load")

    @cached_property
    def binding(self) -> pd.DataFrame:
        """The limits that bind, dearest first. `shadow_price` is the cost saved per pu, percent or MW of room.

        A limit that only narrows envelopes saves none.
        """
        grid, limits_in = self._grid, self._setpoints.limits_in
        rows = LimitRows.joined(
            [
                binding_rows(grid.monitored, limits_in(grid, period, grid.feeders[feeder]), period, block)
                for (period, feeder), block in self._blocks.items()
            ]
        )
        per_unit = rows.amount / grid.monitored.per_percent(rows.place)
        table = rows.frame(grid.monitored, self.periods, shadow_price=per_unit)
        return table.iloc[np.argsort(-rows.amount, kind="stable")].reset_index(drop=True)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Each period's cost, totals, extremes under AC at the forecast, risk settings and reliability."""
        monitored, levels, span = self._grid.monitored, self._levels, self._grid.monitored.span
        values = np.array([monitored.by_phase(check.value) for check in self._checks])
        voltages, loadings = (
            pd.DataFrame(values[:, :, rows].reshape(len(values), -1), index=self.periods)
            for rows in (span["bus"], slice(span[RATED_TABLES[0]].start, span[RATED_TABLES[-1]].stop))
        )
        columns = {
            "cost": self._costs,
            "shed_mw": self.shed_mw.sum(axis=1),
            "curtailed_mw": self.curtailed_mw.sum(axis=1),
            "min_vm_pu": voltages.min(axis=1) / 100,
            "max_vm_pu": voltages.max(axis=1) / 100,
            "max_loading_percent": loadings.max(axis=1),
            "epsilon": [level.epsilon_used for level in levels],
            "tau": [float(level.tau) for level in levels],
            "reliability_bound": [level.bound for level in levels],
            "ac_reliability": self.ac_check.by_period["reliability"],
            "reliability_estimate": [check.estimate.reliability for check in self._checks],
        }
        return pd.DataFrame(columns, index=self.periods)

    @property
    def exchange(self) -> pd.DataFrame:
        """A `Schedule`'s, with `import_mw`: what a slack that has a limit draws under AC at the forecast."""
        monitored, slacks = self._grid.monitored, self._setpoints.slacks
        places = [monitored.span[table].start for table, _ in slacks] + monitored.rows_of(slacks)
        return super().exchange.assign(import_mw=np.ravel([check.value[places] for check in self._checks]))

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The limits of the supplied buses and branches, as in `binding`: element, index, name, limit and value."""
        monitored, parts = self._grid.monitored, []
        for own in (feeder.measurements for feeder in self._grid.feeders):
            for upper, bound, kept in ((False, own.lower, own.voltages), (True, own.upper, slice(None))):
                places = own.place[kept]
                value = np.round(bound[kept] * monitored.per_percent(places), 12)
                parts.append(pd.DataFrame({**monitored.describe(places, np.full(len(places), upper)), "value": value}))
        return pd.concat(parts).drop_duplicates(ignore_index=True)

    @cached_property
    def notes(self) -> dict[str, str]:
        """The summary's remarks that apply, by topic: "meshed", "could help", "slack voltage" and "grid model"."""
        found = {"meshed": self._remarks.loops, "could help": self._could_help_text(), "grid model": self._model_text()}
        voltage_binds = self.binding["limit"].isin(["min_vm_pu", "max_vm_pu"]).any()
        if (
            voltage_binds
            and not self._remarks.slack_varies
            and self.method != "deterministic"
            and not self._options.paper
        ):
            found["slack voltage"] = (
                "Voltage limits bind, and the slack's voltage was taken as fixed. If it varies, give its errors in a "
                "column such as ext_grid.0.vm_pu."
            )
        return {topic: text for topic, text in found.items() if text}

    def _marginal_price(self, period: int) -> Complexes:
        """Return each bus's price per MWh in the real part, and per Mvarh in the imaginary part."""
        price = np.full(len(self._grid.monitored.index["bus"]), complex(np.nan, np.nan))
        for number, feeder in enumerate(self._grid.feeders):
            price[feeder.buses] = self._blocks[period, number].by_demand[feeder.bus_node] / self.period_hours
        return price

    def tables(self, period: Hashable | None = None) -> dict[str, pd.DataFrame]:
        """Return the `res_drcc_*` tables of any period, chosen as in `apply`. The net holds those of the last."""
        position = self._setpoints.position(period)
        return own_tables(self._grid, self._setpoints, position, self._checks[position])

    def _keep_for_report(self, net: pandapowerNet, warnings: list[str]) -> None:
        """Keep the solve's warnings, and the net's input tables as they are now, since the user may edit them later."""
        self._net, self._warnings = copy.copy(net), warnings
        for name, table in net.items():
            if isinstance(table, pd.DataFrame) and len(table.index) and not name.startswith(("res_", "_")):
                self._net[name] = table.copy()

    def to_html(self, path: str | PathLike[str], *, pictures: bool = True) -> None:
        """Write the report that `pp-drcc solve` writes: one offline page, with the warnings of the solve.

        Args:
            path: The file to write.
            pictures: Whether to draw the charts, which need the `plot` extra and take some seconds.
        """
        from pp_drcc.report.schedule import write_report  # the report builds on this class

        write_report(self._net, self, self._warnings, path, pictures)

    def __repr__(self) -> str:
        """Return the summary, with the reliability on unseen errors first."""
        count, check = len(self.periods), self.ac_check
        early = "" if self.optimal else ", stopped early by time_limit or the search's own limits"
        lines = {
            "reliability": self._reliability_text(),
            "cost": f"{self.cost:,.2f} (gap {self.gap:.2g}{early}; {self.iterations} iterations on {self.solver})",
            "shed": cut_text(self, SHED),
            "curtailed": cut_text(self, CURTAILED),
            "curves": f"take {self.curve_mwh:.4g} MWh besides" if self._grid.has_curves.any() else "",
            "envelopes": envelopes_text(self),
            "storage": storage_text(self),
            "redispatch": units_text(self),
            "grid": devices_text(self),
            "meshed": self._remarks.loops,
            "unserved": self._unserved_text(),
            "binding": self._binding_text(),
            "could help": self._could_help_text(),
            "note": self.notes.get("slack voltage", ""),
            "grid model": self._model_text(),
            "AC check": f"all limits hold in {check.reliability:.1%} of the {self._samples_text()}",
            "LinDistFlow": f"voltage error {check.mean_error_pu:.4f} pu mean, {check.max_error_pu:.4f} pu largest",
        }
        if np.isnan(check.mean_error_pu):
            del lines["LinDistFlow"]
        title = f"Schedule of {count} x {self.period_hours:g} h by {self.method}, {self.formulation} formulation"
        title += ", in three phases" * self.unbalanced
        return "\n".join([title, *(f"  {label:<12} {text}" for label, text in lines.items() if text)])

    def _reliability_text(self) -> str:
        """Say how often all limits are expected to hold, and what that rests on."""
        text = (
            f"about {self.reliability_estimate:.0%} on unseen errors, for all limits together{self._in_worst_period()}"
        )
        asked, confidence = self._options.reliability, self._options.confidence
        if asked is not None:
            return f"{text}; passed the test for {100 * asked:.4g}% at {confidence:.0%} confidence"
        return f"{text} (an estimate)"

    def _model_text(self) -> str:
        """Say whether the grid model was checked against meters, and how well it fits them."""
        errors = numbers(self._net, "bus", "vm_error_pu")
        sentences = []
        if len(errors := errors[np.isfinite(errors)]):
            sentences.append(
                f"checked at {len(errors)} metered bus(es), with a median error of {np.median(errors):.2%}"
            )
        if OFFSET in self._grid.elements.kinds:
            sentences.append("its error against the voltage readings is in the samples")
        return "; ".join(sentences) or "not checked against meters"

    def _in_worst_period(self) -> str:
        if len(self.periods) == 1:
            return ""
        return f" in the worst period, {self.by_period['reliability_estimate'].idxmin()}"

    def _samples_text(self) -> str:
        if self.method == "deterministic":
            return "samples, which the method ignores"
        if self.reliability_bound is not None:
            return "samples, fitted and held out"
        return "fitted samples, which flatter the schedule"

    def _unserved_text(self) -> str:
        unserved = self.unserved_mw.to_numpy().sum() * self.period_hours
        return f"{unserved:.4g} MWh that no slack reaches" if unserved else ""

    def _binding_text(self) -> str:
        return listing(dict.fromkeys(map(limit_text, self.binding.to_dict("records"))), 3)

    def _could_help_text(self) -> str:
        """Name the devices that are not controllable and the units that could run, if limits cost energy."""
        if self._options.paper or not (self.shed_mwh or self.curtailed_mwh):  # the paper's equations move neither
            return ""
        ways, of_the_grid = [], ~self.binding["limit"].isin(["max_import_mw", "max_export_mw"])
        if self._remarks.fixed_devices and of_the_grid.any():
            ways.append(f"setting controllable to True on {self._remarks.fixed_devices}")
        if self._remarks.idle_units:
            ways.append(f"redispatch=True, which could run {self._remarks.idle_units}")
        return "; ".join(ways)


def losses_one_way(schedule: Schedule, cut: Cut) -> pd.DataFrame:
    """Return `Schedule.losses` for shedding or for curtailment alone. A net meter can have a row in both."""
    return loss_by_element(schedule._setpoints, cut)
