"""One feeder's branches and shunts, and how their admittances follow taps and steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.grid.internals import Circuit
from pp_drcc.grid.tree import Placement

# A branch's parameters begin with its admittance matrix, row by row. A balanced one has 4 entries, and then these
# columns as in `Circuit`. One of three phases has 36 entries and no more.
IMPEDANCE, RATIO, CHARGING = 4, 5, slice(6, 8)
PARAMETERS = 8


@dataclass(frozen=True)
class TapCurve:
    """How one tap changer or switched shunt changes the circuit. A shunt's value is its change from the net's step."""

    branches: Ints  # circuit branches; none for a shunt
    node: int  # a circuit node that it is connected to
    position: float  # the net's own
    knots: Floats  # positions
    values: Complexes  # (knots, branches or 1, parameters)
    is_tabulated: bool

    @cached_property
    def spline(self) -> Any:
        """A table may be uneven, and then a cubic would overshoot. A formula is smooth, and lines would kink."""
        if self.is_tabulated:
            return make_interp_spline(self.knots, self.values, k=1)
        return CubicSpline(self.knots, self.values)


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
    """The real branches, then each shunt as a branch from its bus to itself, then those from ideal sources."""

    def __init__(
        self,
        place: Placement,
        real: Complexes,
        shunts: Complexes,
        stepped: Sequence[TapCurve],
        controlled: Sequence[TapCurve],
        sources: Mapping[int, Complexes],
    ) -> None:
        """`real` and `shunts` are the parameters of each branch and each bus. `sources` has those of some buses.

        Each of `sources` comes from a bus of its own, which follows those of `place`.
        """
        self.real, self.phases = len(real), 1 if real.shape[1] == PARAMETERS else 3
        self.admittance = slice(0, (2 * self.phases) ** 2)  # among the parameters
        shunted = np.flatnonzero(shunts.any(axis=1))
        switched = [int(np.flatnonzero(place.nodes == curve.node)[0]) for curve in stepped if not len(curve.branches)]
        at = np.concatenate([shunted, switched]).astype(np.int64)
        fed = np.array([len(place.nodes) + np.arange(len(sources)), list(sources)], np.int64)

        self.ends: Ints = np.hstack([place.ends, [at, at], fed])  # (2, rows) buses
        self.source_buses: Ints = fed[0]
        unswitched = np.zeros((len(switched), real.shape[1]))
        self.parameters: Complexes = np.vstack([real, shunts[shunted], unswitched, *sources.values()])
        self.stepped = _place_curves(stepped, place, self.real + len(shunted))
        self.controlled = _place_curves(controlled, place, 0)

    def at(self, steps: Floats | None, taps: Floats | None = None) -> Complexes:
        """Return the parameters at the tap changers' `steps` and the controllers' `taps`. None is the net's own."""
        parameters = self.parameters.copy()
        for changers, positions in ((self.stepped, steps), (self.controlled, taps)):
            if positions is not None and len(positions):
                parameters[changers.rows] = changers.parameters(np.asarray(positions, float)[:, None])[:, :, 0]
        return parameters


def balanced_parameters(circuit: Circuit, place: Placement) -> tuple[Complexes, Complexes]:
    """Return the parameters of a feeder's branches, and of the shunt at each of its buses."""
    mine, shunts = place.branches, np.zeros((len(place.nodes), PARAMETERS), complex)
    shunts[:, 0] = circuit.shunt[place.nodes]
    real = [circuit.admittance[:, mine], circuit.impedance[mine], circuit.ratio[mine], circuit.charging[:, mine]]
    return np.vstack(real).T, shunts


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
