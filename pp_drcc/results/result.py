"""What `drcc_opf` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.errors import listing
from pp_drcc.grid.grid import Grid
from pp_drcc.results.binding import LimitRows
from pp_drcc.results.check import Check
from pp_drcc.results.schedule import Schedule
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.results.tables import own_tables
from pp_drcc.results.validation import Validation


@dataclass(frozen=True)
class Record:
    """How a schedule was found. Arrays have shape (periods,) unless noted."""

    method: str
    cost: Floats
    gap: float
    action_cost: float
    iterations: int
    solver: str
    optimal: bool
    epsilon: Floats
    tau: Floats
    reliability_bound: Floats  # NaN unless a reliability was asked for
    confidence: float
    binding: LimitRows  # their amounts are shadow prices
    marginal_price: Complexes  # (periods, buses) per MWh in the real part, per Mvarh in the imaginary part


class Result(Schedule):
    """A schedule, with its cost, its proof of optimality and its check under AC.

    Attributes:
        method: "kde", "moment" or "deterministic".
        cost: The objective, over all periods.
        gap: In money: no safe schedule of the model is cheaper by more than this.
        action_cost: What the shedding, curtailment and dispatch cost, against which `gap` is judged.
        optimal: False if `time_limit` ended the search early. The schedule is safe either way.
        iterations: The number of master LPs solved.
        solver: "gurobi", "highs", or "gurobi+highs" if some problems ended in each.
        epsilon: The risk level of each limit; over several periods, the smallest.
        tau: The radius of the ambiguity set; over several periods, the largest.
        reliability_bound: With `reliability`, the lowest period's confidence bound; else None.
        ac_check: The `Validation` on the samples that the schedule was made from.
    """

    def __init__(self, grid: Grid, setpoints: Setpoints, record: Record, checks: list[Check]) -> None:
        super().__init__(setpoints)
        self._grid, self._record, self._checks = grid, record, checks
        self.method: str = record.method
        self.cost = float(record.cost.sum())
        self.gap: float = record.gap
        self.action_cost: float = record.action_cost
        self.optimal: bool = record.optimal
        self.iterations: int = record.iterations
        self.solver: str = record.solver
        self.epsilon = float(record.epsilon.min())
        self.tau = float(record.tau.max())
        bound = float(record.reliability_bound.min())
        self.reliability_bound: float | None = None if np.isnan(bound) else bound
        verdicts = [check.verdict for check in checks]
        self.ac_check = Validation(verdicts, setpoints.periods, grid.watched, "samples of the solve")

    @property
    def unserved_mw(self) -> pd.DataFrame:
        """Periods by loads: the forecast of those in service that no slack reaches. It is not in `shed_mw`."""
        cut_off = self._grid.elements.in_service & ~self._grid.supplied
        return self._table(self._setpoints.forecast.real * cut_off, "load")

    @cached_property
    def binding(self) -> pd.DataFrame:
        """The limits that bind, dearest first. `shadow_price` is the cost saved per pu or percent of relaxation."""
        rows = self._record.binding
        per_unit = rows.amount / self._grid.watched.per_percent(rows.place)
        table = rows.frame(self._grid.watched, self.periods).assign(shadow_price=per_unit)
        return table.iloc[np.argsort(-rows.amount, kind="stable")].reset_index(drop=True)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Each period's cost, totals, extremes under AC at the forecast, risk settings and AC check."""
        record, buses = self._record, self._grid.watched.span["bus"].stop
        values = pd.DataFrame([check.value for check in self._checks], index=self.periods)
        columns = {
            "cost": record.cost,
            "shed_mw": self.shed_mw.sum(axis=1),
            "curtailed_mw": self.curtailed_mw.sum(axis=1),
            "min_vm_pu": values.iloc[:, :buses].min(axis=1) / 100,
            "max_vm_pu": values.iloc[:, :buses].max(axis=1) / 100,
            "max_loading_percent": values.iloc[:, buses:].max(axis=1),
            "epsilon": record.epsilon,
            "tau": record.tau,
            "reliability_bound": record.reliability_bound,
            "ac_reliability": self.ac_check.by_period["reliability"],
        }
        return pd.DataFrame(columns, index=self.periods)

    def tables(self, period: Hashable | None = None) -> dict[str, pd.DataFrame]:
        """Return the `res_drcc_*` tables of any period, chosen as in `apply`. The net holds those of the last."""
        position = self._setpoints.position(period)
        return own_tables(self._grid, self._setpoints, position, self._checks[position])

    def __repr__(self) -> str:
        count, check = len(self.periods), self.ac_check
        lines = {
            "cost": f"{self.cost:,.2f} (gap {self.gap:.2g}{', stopped by time_limit' * (not self.optimal)}; "
            f"{self.iterations} iterations on {self.solver})",
            "shed": self._cut_text(self.shed_mwh, self.shed_ratio),
            "curtailed": self._cut_text(self.curtailed_mwh, self.curtailment_ratio),
            "AC check": f"all limits hold in {check.reliability:.1%} of the samples"
            + f" in the worst period, {check.worst_period}" * (count > 1),
            "LinDistFlow": f"voltage error {check.mean_error_pu:.4f} pu mean, {check.max_error_pu:.4f} pu largest",
        }
        if self.storage_e_mwh.notna().any(axis=None):
            moved = self.storage_p_mw[self.storage_e_mwh.notna()] * self.period_hours
            charged, discharged = moved.clip(lower=0).sum().sum(), (-moved).clip(lower=0).sum().sum()
            lines["storage"] = f"{charged:.4g} MWh charged, {discharged:.4g} MWh discharged"
        if unserved := self.unserved_mw.to_numpy().sum() * self.period_hours:
            lines["unserved"] = f"{unserved:.4g} MWh that no slack reaches"
        if self.reliability_bound is not None:
            lines["reliability"] = (
                f"at least {self.reliability_bound:.1%} at {self._record.confidence:.0%} confidence on held-out "
                f"samples, with epsilon {self.epsilon:.3g}{' or more' * (count > 1)}"
            )
        if len(self.binding):
            named = (
                f"{limit} of {table} {i}" for limit, table, i in self.binding[["limit", "element", "index"]].values
            )
            lines["binding"] = listing(dict.fromkeys(named), 3)
        title = f"Schedule of {count} x {self.period_hours:g} h by {self.method}, {self.formulation} formulation"
        return "\n".join([title, *(f"  {label:<12} {text}" for label, text in lines.items())])

    @staticmethod
    def _cut_text(mwh: float, ratio: pd.DataFrame) -> str:
        touched = int((ratio > 0).any().sum())
        return f"{mwh:.4g} MWh at {touched} of {ratio.shape[1]} {ratio.columns.name}s" if touched else "nothing"
