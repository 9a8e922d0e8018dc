"""AC power flow for many cases at once, and its slopes, from one factorisation of the admittance matrix."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.grid.internals import Circuit
from pp_drcc.grid.tree import Placement

_BATCH_VALUES = 8_000  # per array in the inner loop, which then stays in the processor's cache
_MOST_ITERATIONS = 300
_LEAST_NET_WEIGHT = 0.2
_SLOPE_TOLERANCE = 1e-3  # on the last sweep, which leaves about a tenth of it


class AcFlow:
    """V = V_idle - Z conj(S / V), iterated for all cases as columns. Demands S are (nodes, cases) in MVA."""

    def __init__(self, circuit: Circuit, place: Placement, per_current: Floats) -> None:
        self.nodes, self.branches = len(place.nodes), len(place.branches)
        self._ends = place.ends
        admittance = circuit.admittance[:, place.branches]
        self._to_percent = admittance.reshape(2, 2, -1) * per_current[:, None, :]  # (end, from/to, branches)
        diagonal = np.arange(self.nodes)
        rows = np.r_[place.ends[[0, 0, 1, 1]].ravel(), diagonal]
        columns = np.r_[place.ends[[0, 1, 0, 1]].ravel(), diagonal]
        values = np.r_[admittance.ravel(), circuit.shunt[place.nodes]]
        self._slack_row: Complexes = np.zeros(self.nodes, complex)
        np.add.at(self._slack_row, columns[rows == 0], values[rows == 0])
        self._slack_neighbours = np.flatnonzero(self._slack_row)
        # The slack's row is the identity, so one solve gives all nodes.
        kept = rows > 0
        self._matrix = csc_array(
            (np.r_[values[kept], 1.0], (np.r_[rows[kept], 0], np.r_[columns[kept], 0])),
            shape=(self.nodes,) * 2,
        )
        self._currents = csr_array(
            (
                self._to_percent.transpose(0, 2, 1).ravel(),
                np.tile(place.ends.T.ravel(), 2),
                np.arange(0, 4 * self.branches + 1, 2),
            ),
            shape=(2 * self.branches, self.nodes),
        )
        self._slack_voltage = complex(circuit.slack_voltage[place.nodes[0]])
        shares = circuit.zip_shares[:, place.nodes, None]
        self._zip_shares = shares if shares.any() else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}  # it cannot be pickled

    @cached_property
    def _factor(self) -> Any:
        return splu(self._matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1)

    @cached_property
    def _idle_voltage(self) -> Complexes:
        return np.asarray(self._factor.solve(self._slack_voltage * np.eye(self.nodes, 1)))

    def _batches(self, cases: int, factor: int = 1) -> Iterator[slice]:
        width = factor * max(4, _BATCH_VALUES // self.nodes)
        return (slice(first, first + width) for first in range(0, cases, width))

    def solve(self, demand: Complexes, start: Complexes | None = None, tolerance: float = 1e-8) -> Complexes:
        """Return complex voltages in pu. The column of a case that does not converge is NaN."""
        start = np.broadcast_to(self._idle_voltage if start is None else start, demand.shape)
        voltage = np.empty(demand.shape, complex, order="F")
        with np.errstate(all="ignore"):
            for batch in self._batches(demand.shape[1]):
                self._iterate(np.asfortranarray(demand[:, batch]), start[:, batch], voltage[:, batch], tolerance)
        return voltage

    def strain(self, voltage: Complexes) -> float:
        """Return the largest distance of a complex voltage from its value at no load, in pu."""
        return float(np.abs(voltage - self._idle_voltage).max())

    def _iterate(self, demand: Complexes, voltage: Complexes, out: Complexes, tolerance: float) -> None:
        demand, voltage = -demand, np.asfortranarray(voltage)
        pending = np.arange(demand.shape[1])
        last = np.full(len(pending), np.inf)
        for iteration in range(_MOST_ITERATIONS):
            current = self._drawn(demand, voltage) / voltage
            np.conjugate(current, out=current)
            current[0] = self._slack_voltage
            voltage, before = self._factor.solve(current), voltage
            step = np.abs(voltage - before).max(axis=0)
            done = step < tolerance
            if done.all():
                out[:, pending] = voltage
                return
            if iteration >= 12:  # only hard cases get here: stop carrying the finished and the diverging
                going = ~done & (step < last)
                out[:, pending] = np.where(done, voltage, np.nan)
                pending, step, demand, voltage = (
                    pending[going],
                    step[going],
                    demand[:, going],
                    voltage[:, going],
                )
            last = step
        out[:, pending] = np.nan

    def _drawn(self, demand: Complexes, voltage: Complexes) -> Complexes:
        if self._zip_shares is None:
            return demand
        active, reactive = self._dependence(voltage)[0]
        return np.asarray(demand.real * active + 1j * demand.imag * reactive)

    def _dependence(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """Return the factors on P and Q of voltage-dependent loads, and their derivatives in |V|."""
        assert self._zip_shares is not None
        vm, linear, square = np.abs(voltage), self._zip_shares[0::2], self._zip_shares[1::2]
        return 1 + linear * (vm - 1) + square * (vm**2 - 1), linear + 2 * square * vm

    def measure(self, demand: Complexes, voltage: Complexes) -> tuple[Floats, Floats]:
        """Return the quantities in percent, (quantities, cases), and the MW drawn from the slack."""
        values = np.empty((self.nodes + self.branches, voltage.shape[1]))
        for batch in self._batches(voltage.shape[1], 4):
            part = np.ascontiguousarray(voltage[:, batch])
            np.multiply(np.abs(part), 100, out=values[: self.nodes, batch])
            currents = np.abs(self._currents @ part)
            np.maximum(currents[: self.branches], currents[self.branches :], out=values[self.nodes :, batch])
        fed = self._slack_row[self._slack_neighbours] @ voltage[self._slack_neighbours]
        return values, (self._slack_voltage * np.conj(fed)).real + demand[0].real

    def slopes(
        self, demand: Complexes, voltage: Complexes, quantities: Ints, weights: Floats
    ) -> tuple[Complexes, Complexes]:
        """Differentiate weighted sums of quantities over the cases. Quantity -1 is the slack's MW.

        Each sum is linearised at its own weighted case, by the adjoint of the power flow iteration. Its
        first sweep is LinDistFlow's R + jX; the others add the losses.

        Returns:
            `slope` (nodes, sums) and `turned` (sums, cases): a change dS in the demands changes sum k by
            the real part of slope[:, k] @ conj(dS) @ turned[k].
        """
        inner, total = np.abs(weights) + 1e-30, weights.sum(axis=1, keepdims=True)
        size = inner.sum(axis=1, keepdims=True)
        # Weights of mixed sign point beyond the cases. If far beyond, their sizes choose a case among them.
        mix = np.divide(weights, total, out=inner / size, where=np.abs(total) > _LEAST_NET_WEIGHT * size).T
        at_voltage, at_demand = _blend(voltage, mix), _blend(demand, mix)
        seed, turned = self._seeds(voltage, at_voltage, quantities, weights)
        slope = np.empty_like(seed)
        for batch in self._batches(len(quantities)):
            slope[:, batch] = self._adjoint(at_demand[:, batch], at_voltage[:, batch], seed[:, batch])
        slope[0] = quantities < 0
        return slope, turned

    def _seeds(
        self, voltage: Complexes, at: Complexes, quantities: Ints, weights: Floats
    ) -> tuple[Complexes, Complexes]:
        """Return c, with d(quantity) = Re(c @ dV), and the weights turned to each case's current."""
        seed, turned = np.zeros(at.shape, complex, order="F"), weights.astype(complex)
        seed[:, quantities < 0] = (np.conj(self._slack_voltage) * self._slack_row)[:, None]
        sums = np.flatnonzero((quantities >= 0) & (quantities < self.nodes))
        seed[quantities[sums], sums] = 100 * np.conj(_direction(at[quantities[sums], sums]))
        sums = np.flatnonzero(quantities >= self.nodes)
        if len(sums):
            branches = quantities[sums] - self.nodes
            ends, rows = self._ends[:, branches], self._to_percent[:, :, branches]
            currents = (rows * at[ends, sums]).sum(axis=1)
            to_is_larger: Bools = np.abs(currents[1]) > np.abs(currents[0])
            row = np.where(to_is_larger, rows[1], rows[0])
            direction = _direction(np.where(to_is_larger, currents[1], currents[0]))
            np.add.at(seed, (ends, sums), np.conj(direction) * row)
            turned[sums] *= direction[:, None] * np.conj(_direction((row[:, :, None] * voltage[ends]).sum(axis=0)))
        return seed, turned

    def _adjoint(self, demand: Complexes, voltage: Complexes, seed: Complexes) -> Complexes:
        inverse = np.asfortranarray(1 / voltage)
        coupling = np.asfortranarray(self._drawn(demand, voltage)) * inverse * inverse
        if self._zip_shares is not None:
            factor, derivative = self._dependence(voltage)
            response = np.conj((demand.real * derivative[0] + 1j * demand.imag * derivative[1]) * inverse)
        seed = np.asfortranarray(-seed)
        dual = self._factor.solve(seed, "T")
        dual[0] = 0
        enough = _SLOPE_TOLERANCE * np.abs(dual).max(axis=0)
        for _ in range(_MOST_ITERATIONS):
            total = seed + np.conj(dual) * coupling
            if self._zip_shares is not None:
                total -= (dual * response).real * np.conj(_direction(voltage))
            dual, before = self._factor.solve(total, "T"), dual
            dual[0] = 0
            if (np.abs(dual - before).max(axis=0) <= enough).all():
                break
        slope: Complexes = dual * np.conj(inverse)
        return slope if self._zip_shares is None else slope.real * factor[0] + 1j * slope.imag * factor[1]


def _direction(values: Complexes) -> Complexes:
    size = np.abs(values)
    return np.asarray(np.divide(values, size, out=np.ones_like(values), where=size > 0))


def _blend(values: Complexes, mix: Floats) -> Complexes:
    """Return `values @ mix` for a real `mix`, as a real product, which takes half the work."""
    return np.asarray((mix.T @ np.ascontiguousarray(values.T).view(float)).view(complex).T)
