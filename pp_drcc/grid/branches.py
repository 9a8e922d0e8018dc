"""One feeder's branches and shunts, and how their admittances follow taps and steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.internals import Circuit
from pp_drcc.grid.tree import Placement

# Columns of a branch's parameters, as in `Circuit`. A shunt has only the first admittance.
ADMITTANCE, IMPEDANCE, RATIO, CHARGING = slice(0, 4), 4, 5, slice(6, 8)
PARAMETERS = 8


@dataclass(frozen=True)
class TapCurve:
    """How one tap changer or switched shunt changes the circuit. A shunt's value is its change from the net's step."""

    branches: Ints  # circuit branches; none for a shunt
    node: int  # a circuit node that it is connected to
    position: float  # the net's own
    spline: Any  # a SciPy spline from the position to (branches or 1, PARAMETERS)


@dataclass(frozen=True)
class TapCurves:
    """Some curves of one feeder."""

    curves: tuple[TapCurve, ...]
    rows: Ints  # of `Branches.parameters` that they set
    owner: Ints  # (rows,) the curve that sets each

    def parameters(self, positions: Floats, derivative: int = 0) -> Complexes:
        """Return (rows, PARAMETERS, cases), or their derivative, at `positions` (curves, cases)."""
        parts = [curve.spline(at, derivative) for curve, at in zip(self.curves, positions, strict=True)]
        if not parts:
            return np.zeros((0, PARAMETERS, positions.shape[1]), complex)
        return np.concatenate(parts, axis=1).transpose(1, 2, 0)


class Branches:
    """The real branches, then each shunt as a branch from its node to itself."""

    def __init__(
        self, circuit: Circuit, place: Placement, stepped: Sequence[TapCurve], controlled: Sequence[TapCurve]
    ) -> None:
        self.real = len(place.branches)
        mine = place.branches
        shunted = np.flatnonzero(circuit.shunt[place.nodes])
        switched = [int(np.flatnonzero(place.nodes == curve.node)[0]) for curve in stepped if not len(curve.branches)]
        at = np.concatenate([shunted, switched]).astype(np.int64)
        self.ends: Ints = np.hstack([place.ends, [at, at]])  # (2, rows)
        self.parameters: Complexes = np.zeros((self.ends.shape[1], PARAMETERS), complex)
        self.parameters[: self.real] = np.vstack(
            [circuit.admittance[:, mine], circuit.impedance[mine], circuit.ratio[mine], circuit.charging[:, mine]]
        ).T
        self.parameters[self.real + np.arange(len(shunted)), 0] = circuit.shunt[place.nodes[shunted]]
        self.stepped = _place_curves(stepped, place, self.real + len(shunted))
        self.controlled = _place_curves(controlled, place, 0)

    def at(self, steps: Floats | None, taps: Floats | None = None) -> Complexes:
        """Return the parameters at the tap changers' `steps` and the controllers' `taps`. None is the net's own."""
        parameters = self.parameters.copy()
        for changers, positions in ((self.stepped, steps), (self.controlled, taps)):
            if positions is not None:
                parameters[changers.rows] = changers.parameters(np.asarray(positions, float)[:, None])[:, :, 0]
        return parameters


def _place_curves(curves: Sequence[TapCurve], place: Placement, shunt_row: int) -> TapCurves:
    rows: list[int] = []
    owner: list[int] = []
    for number, curve in enumerate(curves):
        own = [int(np.flatnonzero(place.branches == branch)[0]) for branch in curve.branches]
        if not own:
            own = [shunt_row]
            shunt_row += 1
        rows += own
        owner += [number] * len(own)
    return TapCurves(tuple(curves), np.array(rows, np.int64), np.array(owner, np.int64))
