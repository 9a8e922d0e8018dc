"""A schedule as users see it: labelled tables, and a net with its set-points."""

import copy
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.actions.cap import CAP_MW
from pp_drcc.actions.curves import CURVE_MW
from pp_drcc.actions.envelope import IMPORT_LIMIT_MW
from pp_drcc.actions.net_meter import EXPECTED_EXPORT_MW, EXPORT_LIMIT_MW
from pp_drcc.actions.redispatch import Redispatch
from pp_drcc.actions.share import EXPORT_CUT_MW
from pp_drcc.actions.storage import E_MWH
from pp_drcc.arrays import Floats
from pp_drcc.grid.elements import read_elements
from pp_drcc.grid.runpp_3ph import prepare_for_runpp_3ph
from pp_drcc.results.fairness import loss_by_element
from pp_drcc.results.orders import list_orders
from pp_drcc.results.setpoints import Setpoints


class Schedule:
    """The set-points of all loads, sgens, storage and controllable devices. Its tables are periods by element index."""

    def __init__(self, setpoints: Setpoints) -> None:
        self._setpoints = setpoints

    @property
    def periods(self) -> pd.Index:
        """The labels of the periods."""
        return self._setpoints.periods

    @property
    def period_hours(self) -> float:
        """The length of a period."""
        return self._setpoints.hours

    @property
    def formulation(self) -> str:
        """Either "ac" or "paper"."""
        return self._setpoints.formulation

    @property
    def unbalanced(self) -> bool:
        """Whether each phase has its own voltages and currents."""
        return self._setpoints.unbalanced

    @property
    def forecast_mw(self) -> pd.DataFrame:
        """The forecast of every element after `scaling`, by labels such as "load.3". A slack's is its `vm_pu`."""
        return pd.DataFrame(self._setpoints.forecast.real + 0.0, self.periods, self._setpoints.elements.labels)

    @property
    def shed_mw(self) -> pd.DataFrame:
        """The forecast load that is shed; under a cap, what is expected to be."""
        return self._table(self._setpoints.cut, "load")

    @property
    def shed_ratio(self) -> pd.DataFrame:
        """The share of each load that is shed."""
        return self._table(self._setpoints.ratio, "load")

    @property
    def curtailed_mw(self) -> pd.DataFrame:
        """The generation that is curtailed; under a cap, what is expected to be. Net meters follow, by label."""
        return self._with_meters(self._setpoints.cut, self._setpoints.export_cut)

    @property
    def curtailment_ratio(self) -> pd.DataFrame:
        """The share of each sgen that is curtailed."""
        own = self._setpoints
        fed_in = own.outputs[EXPECTED_EXPORT_MW.name]
        return self._with_meters(own.ratio, np.divide(own.export_cut, fed_in, out=0 * own.export_cut, where=fed_in > 0))

    def _with_meters(self, of_sgens: Floats, of_meters: Floats) -> pd.DataFrame:
        own, table = self._setpoints, self._table(of_sgens, "sgen")
        meters = np.flatnonzero(~np.isnan(own.outputs[EXPORT_CUT_MW.name]).all(axis=0))
        labelled = pd.DataFrame(of_meters[:, meters], self.periods, [own.elements.labels[k] for k in meters])
        return pd.concat([table, labelled], axis=1).rename_axis(columns="sgen") if len(meters) else table

    @property
    def export_limit_mw(self) -> pd.DataFrame:
        """The most that each net meter or flexible site may feed in, NaN where there is no limit."""
        return self._table(self._setpoints.outputs[EXPORT_LIMIT_MW.name], "load")

    @property
    def import_limit_mw(self) -> pd.DataFrame:
        """The most that each flexible site may draw, NaN where there is no limit."""
        return self._table(self._setpoints.outputs[IMPORT_LIMIT_MW.name], "load")

    @property
    def load_cap_mw(self) -> pd.DataFrame:
        """The cap on each load, NaN where there is none."""
        return self._table(self._setpoints.outputs[CAP_MW.name], "load")

    @property
    def sgen_cap_mw(self) -> pd.DataFrame:
        """The cap on each sgen, NaN where there is none."""
        return self._table(self._setpoints.outputs[CAP_MW.name], "sgen")

    @property
    def sgen_p_mw(self) -> pd.DataFrame:
        """The active power of each sgen, if the forecast comes true."""
        return self._table(self._setpoints.flowing.real * self._setpoints.supplied, "sgen")

    @property
    def gen_p_mw(self) -> pd.DataFrame:
        """The same of each gen, under `redispatch`. A slack has no set-point, and is NaN."""
        own = self._setpoints
        return self._table(np.where(own.is_slack, np.nan, own.power.real * own.supplied), "gen")

    @property
    def sgen_q_mvar(self) -> pd.DataFrame:
        """The reactive power of each sgen, positive when it generates."""
        return self._table(self._setpoints.flowing.imag * self._setpoints.supplied, "sgen")

    @property
    def storage_p_mw(self) -> pd.DataFrame:
        """The power of each storage, positive when it charges."""
        return self._table(self._setpoints.power.real * self._setpoints.supplied, "storage")

    @property
    def storage_e_mwh(self) -> pd.DataFrame:
        """The energy in each storage at the end of the period, NaN unless it is dispatched."""
        return self._table(self._setpoints.outputs[E_MWH.name], "storage")

    @property
    def tap_pos(self) -> pd.DataFrame:
        """The tap of each controllable trafo, by index, and of each trafo3w, by a label such as "trafo3w.0"."""
        two, three = (self._setpoints.devices.frame(table, self.periods) for table in ("trafo", "trafo3w"))
        return two if three.empty else pd.concat([two, three.add_prefix("trafo3w.")], axis=1)

    @property
    def shunt_step(self) -> pd.DataFrame:
        """The step of each controllable shunt."""
        return self._setpoints.devices.frame("shunt", self.periods)

    @property
    def switch_closed(self) -> pd.DataFrame:
        """Whether each controllable switch is closed."""
        return self._setpoints.devices.frame("switch", self.periods).astype(bool)

    @property
    def line_in_service(self) -> pd.DataFrame:
        """Whether each controllable line is in service."""
        return self._setpoints.devices.frame("line", self.periods).astype(bool)

    @cached_property
    def orders(self) -> pd.DataFrame:
        """One row for each thing to send: period, element, index, name, order, value and unit."""
        return list_orders(self._setpoints)

    @cached_property
    def losses(self) -> pd.DataFrame:
        """How the loss is spread: each load's and sgen's `lost_mwh`, `lost_share` and `hours_cut`, worst first."""
        return loss_by_element(self._setpoints)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Each period's sums over the supplied elements: the forecast, what is cut from it, and what is dispatched."""
        own, elements = self._setpoints, self._setpoints.elements
        units = own.order == Redispatch.order
        parts = {
            "load_mw": (own.forecast.real, elements.is_load),
            "generation_mw": (own.forecast.real, elements.is_plant & ~units),
            "shed_mw": (own.cut, elements.is_load),
            "curtailed_mw": (own.cut * elements.is_plant + own.export_cut, own.supplied),
            "storage_mw": (own.power.real, elements.table == "storage"),
            "redispatched_mw": (own.power.real, units),
            "reactive_support_mvar": (own.reactive_support, elements.is_plant),
        }
        sums = {name: values[:, chosen & own.supplied].sum(axis=1) for name, (values, chosen) in parts.items()}
        return pd.DataFrame(sums, index=self.periods)

    @property
    def exchange(self) -> pd.DataFrame:
        """One row per period and slack: its `max_import_mw` and `max_export_mw`, NaN where there is none."""
        own = self._setpoints
        least, most = np.where(np.isfinite(own.exchange), own.exchange, np.nan).transpose(1, 0, 2).reshape(2, -1)
        tables, indices = (list(part) * len(self.periods) for part in zip(*own.slacks, strict=True))
        named = {"period": self.periods.repeat(len(own.slacks)), "element": tables, "index": indices}
        return pd.DataFrame(named | {"max_import_mw": most, "max_export_mw": 0.0 - least})

    @property
    def shed_mwh(self) -> float:
        """The energy shed over all periods."""
        return float(self._setpoints.cut[:, self._setpoints.elements.is_load].sum() * self.period_hours)

    @property
    def curtailed_mwh(self) -> float:
        """The energy that orders curtail over all periods."""
        own = self._setpoints
        return float((own.cut[:, own.elements.is_plant].sum() + own.export_cut.sum()) * self.period_hours)

    @property
    def curve_mwh(self) -> float:
        """The energy that inverter curves are expected to take besides."""
        return float(np.nansum(self._setpoints.outputs[CURVE_MW.name]) * self.period_hours)

    def _table(self, values: Floats, table: str) -> pd.DataFrame:
        return self._setpoints.elements.frame(values + 0.0, table, self.periods)

    def apply(self, net: pandapowerNet, period: Hashable | None = None) -> pandapowerNet:
        """Return a copy of `net` with the set-points as `p_mw` and `q_mvar` and `scaling` 1, ready for `runpp`.

        Controllable taps, shunts, switches and lines are set too. If the schedule is `unbalanced`, the copy is
        ready for `runpp_3ph`.

        Args:
            net: The net that the schedule was made for.
            period: A period's label or, where the labels are not integers, its position. The default is the
                last one, which is what `net.res_*` holds.
        """
        position = self._setpoints.position(period)
        applied = copy.deepcopy(net)
        self._setpoints.impose(applied, read_elements(applied, self._setpoints.kinds), position)
        if self.unbalanced:
            prepare_for_runpp_3ph(applied)
        return applied

    def __repr__(self) -> str:
        return (
            f"Schedule of {len(self.periods)} x {self.period_hours:g} h: {self.shed_mwh:.4g} MWh shed, "
            f"{self.curtailed_mwh:.4g} MWh curtailed"
        )
