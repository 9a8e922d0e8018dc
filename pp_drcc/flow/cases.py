"""Power flows in the making."""

from dataclasses import dataclass, fields

import numpy as np

from pp_drcc.arrays import Bools, Floats, Ints

VOLTAGE, DEMAND = 0, 1  # the first axis of a state


@dataclass(frozen=True)
class Cases:
    """The last axis of each array is the case."""

    state: Floats  # (2, nodes, 2, cases) voltage, and demand where it is needed; real and imaginary part
    values: Floats  # (quantities + slacks, cases)
    converged: Bools
    holding: Floats  # (held, cases) 1 where a held node is within its reactive limits, else 0
    taps: Floats  # (controlled transformers, cases)
    offered: Floats  # (devices, 2, cases) what the reacting members would draw without curves
    awake: Floats  # (devices, cases) 1 where their curves act
    rise: Floats  # (slacks, cases) of their voltages, as a share of the net's own; no rows unless slacks move

    def take(self, cases: Ints) -> "Cases":
        """Return a copy of some cases."""
        return Cases(*(np.take(getattr(self, field.name), cases, axis=-1) for field in fields(self)))

    def put(self, cases: Ints, part: "Cases") -> None:
        """Replace some cases."""
        for field in fields(self):
            getattr(self, field.name)[..., cases] = getattr(part, field.name)
