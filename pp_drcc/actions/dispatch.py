"""What elements are set to in one period, and the snapshot in which that is decided."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_drcc.arrays import Bools, Complexes, Floats, Ints, Texts
from pp_drcc.flow.feeder import Feeder
from pp_drcc.grid.elements import ElementIndex


@dataclass(frozen=True)
class Dispatch:
    """Arrays of shape (elements,), which the actions fill in. Powers keep their table's sign."""

    elements: ElementIndex
    order: Texts  # how each is cut: "share", "cap" or "switch"; empty for storage
    paper: bool
    forecast: Complexes  # MVA
    power: Complexes  # MVA that flow if the forecast comes true
    q_per_p: Floats  # Mvar of reactive error per MW of active error
    outputs: dict[str, Floats]  # by `Output.name`
    steps: Floats  # (tap changers,) positions of the controllable taps and shunts

    @property
    def table(self) -> Texts:
        """The table of each element."""
        return self.elements.table

    @property
    def sign(self) -> Floats:
        """The factor that turns an element's power into demand."""
        return self.elements.sign

    @property
    def mva_per_mw(self) -> Complexes:
        """The complex power that comes with each MW of error."""
        return np.asarray(1 + 1j * self.q_per_p, complex)

    def copy(self) -> "Dispatch":
        """Return a dispatch that can be changed without changing this one."""
        outputs = {name: values.copy() for name, values in self.outputs.items()}
        return replace(
            self, power=self.power.copy(), q_per_p=self.q_per_p.copy(), outputs=outputs, steps=self.steps.copy()
        )

    def select(self, members: Ints, tap_changers: Ints) -> "Dispatch":
        """Return the part of one feeder."""
        return Dispatch(
            elements=self.elements.take(members),
            order=self.order[members],
            paper=self.paper,
            forecast=self.forecast[members],
            power=self.power[members],
            q_per_p=self.q_per_p[members],
            outputs={name: values[members] for name, values in self.outputs.items()},
            steps=self.steps[tap_changers],
        )


@dataclass(frozen=True)
class Snapshot:
    """One feeder in one period, as the actions see it. Arrays have shape (members,) unless noted."""

    feeder: Feeder
    period: int
    hours: float
    errors: Floats  # (members, samples) MW
    cut_price: Floats  # per MWh shed or curtailed
    buy: Floats  # (slacks,) per MWh
    sell: Floats  # (slacks,)
    resting: Dispatch  # with every decision at zero
    q_is_ordered: Bools  # where reactive power is a set-point of its own, and does not follow the active power

    @cached_property
    def energy_price(self) -> float:
        """The scale of money per MWh. It is at least 1, so that ties are broken where energy is free."""
        return float(max(np.abs(self.buy).max(), np.abs(self.sell).max(), 1.0))
