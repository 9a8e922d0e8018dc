"""AC power flow of one feeder for many cases at once: which method runs, and from which start."""

import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.compiled import as_compiled
from pp_drcc.flow.draw import Draw, gather_demands
from pp_drcc.flow.kernels.cases import fill_demand
from pp_drcc.flow.kernels.fixed_point import factorise, solve_fixed_point
from pp_drcc.flow.kernels.lanes import scratch
from pp_drcc.flow.kernels.layout import Demands, Pattern, Wiring, find_pattern
from pp_drcc.flow.kernels.newton import solve_adjoint, solve_newton
from pp_drcc.grid.branches import ADMITTANCE, IMPEDANCE, RATIO, Branches

VOLTAGE, DEMAND = 0, 1  # the first axis of a state
_NEWTON_MARGIN = 100  # the error left by a Newton step is its square, times up to this close to collapse
_NONE = np.zeros((0, 2, 0))


@dataclass(frozen=True)
class Sources:
    """The nodes whose voltage is given: the slacks, and the *held* nodes of gens and xwards."""

    slacks: Ints  # (slacks,)
    slack_voltage: Complexes  # (slacks,)
    held: Ints  # (held,)
    vm_pu: Floats  # (held,)
    p_mw: Floats  # (held,)
    q_range: Floats  # (2, held) in Mvar; infinite unless the net asks for enforce_q_lims


@dataclass(frozen=True)
class Matrix:
    """The admittance matrix at one set of steps."""

    steps: tuple[float, ...]
    admittance: Complexes  # (branches, 4)
    factors: Complexes
    idle: Complexes  # (nodes,) voltages at no load; with held nodes, without charging and shunts


@dataclass(frozen=True)
class Cases:
    """Power flows in the making. The last axis of each array is the case."""

    state: Floats  # (2, nodes, 2, cases) voltage, and demand where it is needed; real and imaginary part
    values: Floats  # (quantities + slacks, cases)
    converged: Bools
    holding: Floats  # (held, cases) 1 where a held node is within its reactive limits, else 0
    taps: Floats  # (controlled transformers, cases)

    def take(self, cases: Ints) -> "Cases":
        """Return a copy of some cases."""
        return Cases(*(np.take(getattr(self, field.name), cases, axis=-1) for field in fields(self)))

    def put(self, cases: Ints, part: "Cases") -> None:
        """Replace some cases."""
        for field in fields(self):
            getattr(self, field.name)[..., cases] = getattr(part, field.name)


class AcFlow:
    """Solves by the fixed-point iteration where that applies and converges, and else by Newton's method."""

    def __init__(
        self,
        branches: Branches,
        per_current: Floats,
        sources: Sources,
        shares: Floats,
        fixed: Complexes,
        member_node: Ints,
    ) -> None:
        """`per_current` is (2, real branches), and `shares` is (4, nodes) as `Circuit.zip_shares`."""
        self.branches, self.sources, self.nodes = branches, sources, len(fixed)
        self._fixed, self._member_node = fixed, member_node
        slot = np.full(len(branches.parameters), -1, np.int64)
        slot[branches.controlled.rows] = np.arange(len(branches.controlled.rows))
        self.wiring = Wiring(
            ends=np.ascontiguousarray(branches.ends.T, np.int64),
            per_current=np.ascontiguousarray(per_current.T),
            slot=slot,
            slacks=sources.slacks,
            shares=np.ascontiguousarray(shares.T) if shares.any() else np.zeros((0, 4)),
        )
        self._own_steps = tuple(curve.position for curve in branches.stepped.curves)
        self._own_taps = np.array([curve.position for curve in branches.controlled.curves])
        self._last: Matrix | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))  # workers get read-only arrays, for which the kernels are not compiled

    @property
    def keeps_demand(self) -> bool:
        """Whether solved cases need their demands: controllers solve again, and some demands enter the Jacobian."""
        return bool(len(self._own_taps) or len(self.wiring.shares))

    @cached_property
    def _pattern(self) -> Pattern:
        return find_pattern(self.nodes, self.wiring.ends)

    def matrix(self, steps: Floats | None) -> Matrix:
        """Return the matrix at `steps`. The last one is kept."""
        wanted = self._own_steps if steps is None else tuple(map(float, steps))
        matrix = self._last
        if matrix is None or matrix.steps != wanted:
            parameters = self.branches.at(None if wanted == self._own_steps else steps)
            admittance = np.ascontiguousarray(parameters[:, ADMITTANCE])
            factors, idle = self._factorise(admittance, self.sources.slacks, self.sources.slack_voltage)
            if len(self.sources.held):
                idle = self._level_voltages(parameters)
            matrix = self._last = Matrix(wanted, admittance, factors, idle)
        return matrix

    def _factorise(self, admittance: Complexes, pinned: Ints, voltage: Complexes) -> tuple[Complexes, Complexes]:
        factors, idle = np.zeros(self.nodes + 2 * len(self._pattern.linked), complex), np.zeros(self.nodes, complex)
        idle[pinned] = voltage
        factorise(self._pattern, admittance, factors, idle)
        return factors, idle

    def _level_voltages(self, parameters: Complexes) -> Complexes:
        """Return voltages that follow the phase shifts and pass smoothly between the sources' set-points.

        Charging is left out: with nothing to absorb it, it lifts a transmission grid far above any real state.
        """
        sources, real = self.sources, parameters[: self.branches.real]
        turns = np.exp(1j * np.angle(-real[:, 2] * real[:, IMPEDANCE])) / real[:, RATIO]
        series = np.zeros((len(parameters), 4), complex)
        series[: len(real)] = np.transpose([np.abs(turns) ** 2, -np.conj(turns), -turns, np.ones(len(real))])
        series[: len(real)] /= np.abs(real[:, [IMPEDANCE]])
        phase = np.angle(self._factorise(series, sources.slacks, sources.slack_voltage)[1][sources.held])
        given = np.concatenate([sources.slack_voltage, sources.vm_pu * np.exp(1j * phase)])
        return self._factorise(series, np.concatenate([sources.slacks, sources.held]), given)[1]

    def demand(self, draw: Draw, errors: Floats) -> Floats:
        """Return the nodal demands as (nodes, 2, cases)."""
        demand = np.empty((self.nodes, 2, errors.shape[1]))
        fill_demand(gather_demands(self._fixed, self._member_node, draw, errors), demand, scratch(self.nodes))
        return demand

    def solve(self, matrix: Matrix, draw: Draw, errors: Floats, start: Floats | None, tolerance: float) -> Cases:
        """Solve with the controllers' taps as in the net. `start` is (nodes, 2, cases or 1)."""
        demands = gather_demands(self._fixed, self._member_node, draw, errors)
        count = errors.shape[1]
        assert start is None or start.shape in ((self.nodes, 2, 1), (self.nodes, 2, count))
        cases = self.blank(np.empty((2, self.nodes, 2, count)), np.repeat(self._own_taps[:, None], count, axis=1))
        if not len(self.sources.held):
            self._fixed_point(matrix, demands, cases, start, tolerance)
            if self.keeps_demand or not cases.converged.all():
                fill_demand(demands, cases.state[DEMAND], scratch(self.nodes))
            self._retry(matrix, cases, tolerance)
            return cases
        fill_demand(demands, cases.state[DEMAND], scratch(self.nodes))
        if start is None:
            self._retry(matrix, cases, tolerance)
        else:
            cases.state[VOLTAGE] = start
            self.resolve(matrix, cases, tolerance)
        return cases

    def blank(self, state: Floats, taps: Floats) -> Cases:
        """Return cases that are yet to be solved."""
        count, rows = state.shape[-1], self.nodes + self.branches.real + len(self.sources.slacks)
        holding = np.ones((len(self.sources.held), count))
        return Cases(state, np.empty((rows, count)), np.zeros(count, bool), holding, taps)

    def resolve(self, matrix: Matrix, cases: Cases, tolerance: float) -> None:
        """Solve `cases` at their taps, starting from their voltages."""
        self._newton(matrix, cases, tolerance)
        self._retry(matrix, cases, tolerance)

    def _fixed_point(
        self, matrix: Matrix, demands: Demands, cases: Cases, start: Floats | None, tolerance: float
    ) -> None:
        change = np.empty((1, len(cases.converged)))
        solve_fixed_point(
            self._pattern, self.wiring, matrix.admittance, matrix.factors, matrix.idle, demands,
            _NONE if start is None else as_compiled(start), float(tolerance),
            cases.state[VOLTAGE], cases.values, change, scratch(3, self.nodes),
        )  # fmt: skip
        np.less_equal(change[0], tolerance * tolerance, out=cases.converged)

    def _retry(self, matrix: Matrix, cases: Cases, tolerance: float) -> None:
        """Solve the unsolved cases from no load, so that whether a case converges does not depend on its start."""
        if cases.converged.all():
            return
        unsolved = np.flatnonzero(~cases.converged)
        part = cases.take(unsolved)
        part.state[VOLTAGE] = np.stack([matrix.idle.real, matrix.idle.imag], axis=1)[:, :, None]
        self._newton(matrix, part, tolerance)
        cases.put(unsolved, part)

    @np.errstate(all="ignore")
    def _newton(self, matrix: Matrix, cases: Cases, tolerance: float) -> None:
        """As in `runpp`, all gens beyond a reactive limit are put at it together, and none is released again."""
        sources, count, voltage = self.sources, len(cases.converged), cases.state[VOLTAGE]
        magnitude = np.hypot(voltage[sources.held, 0], voltage[sources.held, 1])
        voltage[sources.held] *= (sources.vm_pu[:, None] / magnitude)[:, None]
        generation = np.zeros((len(sources.held), 2, count))
        generation[:, 0] = sources.p_mw[:, None]
        q_mvar, (lowest, highest) = generation[:, 1], sources.q_range[:, :, None]
        cases.holding[:], cases.converged[:] = 1.0, True
        varied, change, enough = self.varied(cases.taps), np.empty((1, count)), tolerance / _NEWTON_MARGIN
        while True:
            solve_newton(
                self._pattern, self.wiring, matrix.admittance, varied, sources.held, cases.holding, generation, enough,
                cases.state, cases.values, change, scratch(3, self.nodes), scratch(2 * len(matrix.factors)),
            )  # fmt: skip
            cases.converged[~(change[0] <= enough)] = False
            beyond = ((q_mvar < lowest) | (q_mvar > highest)) & (cases.holding > 0) & cases.converged
            if not beyond.any():
                return
            cases.holding[beyond] = 0.0
            np.clip(q_mvar, lowest, highest, out=q_mvar)

    def varied(self, taps: Floats) -> Floats:
        """Return the admittances of the controlled transformers at `taps`, as (4 branches, 2, cases)."""
        if not len(taps):
            return _NONE
        admittance = self.branches.controlled.parameters(taps)[:, ADMITTANCE].reshape(-1, taps.shape[1])
        return np.ascontiguousarray(np.stack([admittance.real, admittance.imag], axis=1))

    def adjoint(self, matrix: Matrix, cases: Cases, varied: Floats, dual: Floats) -> None:
        """Run `solve_adjoint` at `cases`, whose controlled transformers have the admittances `varied`."""
        solve_adjoint(
            self._pattern, self.wiring, matrix.admittance, varied, self.sources.held, cases.holding,
            cases.state, dual, scratch(3, self.nodes), scratch(2 * len(matrix.factors)),
        )  # fmt: skip


def as_complex(parts: Floats) -> Complexes:
    """Turn (rows, 2, cases) into complex (rows, cases)."""
    values = np.empty((len(parts), parts.shape[2]), complex)
    values.real, values.imag = parts[:, 0], parts[:, 1]
    return values
