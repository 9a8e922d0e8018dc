"""The arrays behind a schedule, and how they map onto a net."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet

from pp_drcc.actions.catalogue import OUTPUTS
from pp_drcc.actions.curves import CURVE_P_MW, CURVE_Q_MVAR
from pp_drcc.actions.dispatch import Dispatch
from pp_drcc.actions.inverter import reactive_support
from pp_drcc.actions.share import CUT_MW, CUT_RATIO, EXPORT_CUT_MW
from pp_drcc.arrays import Bools, Complexes, Floats, Ints, Texts
from pp_drcc.errors import InputError, listing
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.conductors import phase_split
from pp_drcc.grid.elements import ElementIndex, Elements
from pp_drcc.grid.kinds import Kind, kinds_with
from pp_drcc.grid.offsets import is_offset
from pp_drcc.model.operating_point import OperatingPoint
from pp_drcc.results.devices import Devices
from pp_drcc.study.exchange import Exchanging

_PER_ELEMENT = ("forecast", "power", "q_per_p", "price")
_PER_SLACK = ("buy", "sell", "exchange")


def find_period(periods: pd.Index, period: Hashable | None) -> int:
    """Find a period by its label or, among labels that are not integers, by position. None is the last."""
    if period is None:
        return len(periods) - 1
    if isinstance(period, Integral) and not pd.api.types.is_numeric_dtype(periods):
        if -len(periods) <= int(period) < len(periods):
            return int(period) % len(periods)
    elif period in periods:
        found = np.atleast_1d(np.arange(len(periods))[periods.get_loc(period)])
        if len(found) == 1:  # a date alone matches a whole day
            return int(found[0])
    raise InputError(f"period {period!r} is not one period of the schedule. Choose from {listing(periods, 4)}.")


@dataclass(frozen=True)
class Setpoints(Exchanging):
    """Arrays of shape (periods, elements) unless noted. Powers keep their table's sign."""

    periods: pd.Index
    hours: float
    formulation: str
    run_control: bool
    unbalanced: bool
    redispatch: bool
    elements: ElementIndex
    supplied: Bools  # (elements,)
    order: Texts  # (elements,) see `Dispatch.order`
    block: Texts  # (elements,)
    forecast: Complexes  # MVA
    power: Complexes  # MVA, as scheduled
    q_per_p: Floats  # Mvar of reactive error per MW of active error
    price: Floats  # per MWh shed or curtailed
    outputs: dict[str, Floats]  # by `Output.name`
    devices: Devices
    slacks: tuple[tuple[str, int], ...]
    buy: Floats  # (periods, slacks)
    sell: Floats  # (periods, slacks)
    exchange: Floats

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of element that a net must be read with to match."""
        slack_voltage = bool(self.elements.is_voltage.any())
        return kinds_with(unbalanced=self.unbalanced, redispatch=self.redispatch, slack_voltage=slack_voltage)

    @property
    def cut(self) -> Floats:
        """The MW that are expected to be shed or curtailed."""
        return self.outputs[CUT_MW.name]

    @property
    def ratio(self) -> Floats:
        """The same as a share."""
        return self.outputs[CUT_RATIO.name]

    @property
    def export_cut(self) -> Floats:
        """The MW of feed-in that loads are expected to lose."""
        return np.nan_to_num(self.outputs[EXPORT_CUT_MW.name])

    @property
    def flowing(self) -> Complexes:
        """The MVA if the forecast comes true, after any curves."""
        after = self.outputs[CURVE_P_MW.name] + 1j * self.outputs[CURVE_Q_MVAR.name]
        return np.where(np.isnan(after), self.power, after)

    @property
    def is_slack(self) -> Bools:
        """(elements,) the gens whose power follows from the flow, whatever their `p_mw`."""
        indices = [index for table, index in self.slacks if table == "gen"]
        return np.asarray((self.elements.table == "gen") & np.isin(self.elements.index, indices))

    @property
    def reactive_support(self) -> Floats:
        """The Mvar by which each sgen is set off its forecast power factor, and zero for the others."""
        return np.array([reactive_support(self.dispatch(period)) for period in range(len(self.periods))])

    def dispatch(self, period: int, grid: Grid | None = None) -> Dispatch:
        """Return one period, with the steps of the tap changers of `grid` if that is given."""
        return Dispatch(
            elements=self.elements,
            order=self.order,
            paper=self.formulation == "paper",
            forecast=self.forecast[period],
            power=self.power[period],
            q_per_p=self.q_per_p[period],
            outputs={name: values[period] for name, values in self.outputs.items()},
            steps=np.zeros(0) if grid is None else self.devices.steps(grid, period),
        )

    def operating_points(self, grid: Grid, period: int) -> list[OperatingPoint]:
        """Return each feeder under one period's set-points, which are in the grid's order."""
        dispatch = self.dispatch(period, grid)
        return [
            OperatingPoint(
                feeder,
                dispatch.select(feeder.members, feeder.tap_changers),
                self.limits_in(grid, period, feeder),
                grid.monitored,
            )
            for feeder in grid.feeders
        ]

    def select(self, chosen: list[int]) -> "Setpoints":
        """Return the periods at the positions `chosen`."""
        rows = {name: getattr(self, name)[chosen] for name in ("periods", *_PER_SLACK, *_PER_ELEMENT)}
        outputs = {name: values[chosen] for name, values in self.outputs.items()}
        return replace(self, outputs=outputs, devices=self.devices.select(chosen), **rows)

    def position(self, period: Hashable | None) -> int:
        """Return `find_period` among these periods."""
        return find_period(self.periods, period)

    def columns_for(self, elements: ElementIndex) -> Ints:
        """Return the schedule's position of each element of a net, whose rows may be in another order."""
        ours = {label: position for position, label in enumerate(self.elements.labels)}
        if odd := sorted(label for label in set(ours) ^ set(elements.labels) if not is_offset(label)):
            where = ("schedule", "net") if odd[0] in ours else ("net", "schedule")
            same_side = [label for label in odd if (label in ours) == (odd[0] in ours)]
            raise InputError(
                f"The {where[0]} has {listing(same_side)}, and the {where[1]} does not. "
                "Pass the net that the schedule was made for."
            )
        return np.array([ours[label] for label in elements.labels], dtype=int)

    def aligned_with(self, grid: Grid) -> "Setpoints":
        """Return the set-points with the elements in the grid's order."""
        lacking = grid.elements.is_voltage & (not self.elements.is_voltage.any())
        lacking |= grid.elements.is_offset & (not self.elements.is_offset.any())
        if lacking.any():
            return self._with_voltages(grid.elements, np.flatnonzero(lacking)).aligned_with(grid)
        columns = self.columns_for(grid.elements)
        for table, index in {slack for feeder in grid.feeders for slack in feeder.slacks} - set(self.slacks):
            raise InputError(f"{table} {index} supplied nothing in the schedule. Pass the net that it was made for.")
        return replace(
            self,
            elements=grid.elements,
            supplied=grid.supplied,
            order=self.order[columns],
            block=self.block[columns],
            outputs={name: values[:, columns] for name, values in self.outputs.items()},
            **{name: getattr(self, name)[:, columns] for name in _PER_ELEMENT},
        )

    def _with_voltages(self, elements: Elements, chosen: Ints) -> "Setpoints":
        """Add the slacks' voltages or offsets in `elements` at the net's values, for a test with errors in those."""
        ours, added = self.elements, elements.take(chosen)

        def longer(values: NDArray[Any], fill: Any) -> NDArray[Any]:
            return np.concatenate([values, np.broadcast_to(fill, (*values.shape[:-1], len(chosen)))], axis=-1)

        return replace(
            self,
            elements=ElementIndex(
                *(np.append(getattr(ours, n), getattr(added, n)) for n in ("table", "index", "name"))
            ),
            order=longer(self.order, ""),
            block=longer(self.block, ""),
            forecast=longer(self.forecast, elements.nominal[chosen]),
            power=longer(self.power, elements.nominal[chosen]),
            q_per_p=longer(self.q_per_p, 0.0),
            price=longer(self.price, 0.0),
            outputs={output.name: longer(self.outputs[output.name], output.resting) for output in OUTPUTS},
        )

    def impose(self, net: pandapowerNet, elements: ElementIndex, period: int) -> None:
        """Give `net`, which has these `elements`, new tables with one period's set-points."""
        power = self.flowing[period, self.columns_for(elements)]
        for kind in elements.kinds:
            parts = phase_split(net, kind) * power[elements.table == kind.table, None]
            columns: dict[str, Floats | float] = {"scaling": 1.0} if kind.sign else {}
            for (active, reactive), part in zip(kind.columns, parts.T, strict=True):
                columns |= {active: part.real, reactive: part.imag} if reactive else {active: part.real}
            net[kind.table] = net[kind.table].assign(**columns)
        self.devices.impose(net, period)
