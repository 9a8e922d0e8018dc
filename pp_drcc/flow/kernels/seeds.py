"""The slopes of a feeder's quantities in the voltages, from which the adjoint starts."""

import math

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.compiled import compiled, inner
from pp_drcc.flow.kernels.layout import Wiring


@inner
def _part(admittance: Complexes, varied: Floats, branch: int, slot: int, part: int, case: int) -> complex:
    if slot >= 0 and len(varied):
        return complex(varied[4 * slot + part, 0, case], varied[4 * slot + part, 1, case])
    return admittance[branch, part]  # type: ignore[no-any-return]


@inner
def _term(
    wiring: Wiring, admittance: Complexes, varied: Floats, voltage: Floats, branch: int, part: int, case: int
) -> complex:
    """Return one of the four products of admittance and voltage that make up a branch's two currents."""
    node = wiring.ends[branch, part & 1]
    present = complex(voltage[node, 0, case], voltage[node, 1, case])
    return _part(admittance, varied, branch, wiring.slot[branch], part, case) * present


@inner
def _size(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@inner
def _direction(value: complex) -> complex:
    size = _size(value)
    return value * (1.0 / size) if size > 0 else complex(1.0, 0.0)


@compiled
def seed_adjoint(
    wiring: Wiring,
    admittance: Complexes,
    varied: Floats,
    voltage: Floats,
    varied_at: Floats,
    voltage_at: Floats,
    quantities: Ints,
    seed: Floats,
    by_current: Complexes,
    turned: Complexes,
) -> None:
    """Add to `seed` (nodes, 2, sums) each quantity's slope in u at `voltage_at`, as `solve_adjoint` takes it.

    A loading or an exchange is a function of currents. For it, `by_current` (sums, 2) gets the c with which it
    changes by Re(c dI), at its branch's two ends or twice at its slack. A loading's row of `turned` (sums, cases)
    is turned by the angle between its current at `voltage_at` and that in each case of `voltage`.
    """
    ends, per_current, _, slacks, _ = wiring
    nodes, rated = len(voltage), len(per_current)
    for k in range(len(quantities)):
        quantity = quantities[k]
        if quantity < nodes:
            seed[quantity, 0, k] = 100.0 * _size(complex(voltage_at[quantity, 0, k], voltage_at[quantity, 1, k]))
            continue
        if quantity < nodes + rated:
            branch = quantity - nodes
            first, stop, end, largest, direction = branch, branch + 1, 0, -1.0, complex(1.0, 0.0)
            for side in range(2):
                current = _term(wiring, admittance, varied_at, voltage_at, branch, 2 * side, k)
                current += _term(wiring, admittance, varied_at, voltage_at, branch, 2 * side + 1, k)
                if _size(current) * per_current[branch, side] > largest:
                    end, largest, direction = side, _size(current) * per_current[branch, side], _direction(current)
            node = ends[branch, end]
            by_current[k, end] = direction.conjugate() * per_current[branch, end]
            for case in range(turned.shape[1]):
                current = _term(wiring, admittance, varied, voltage, branch, 2 * end, case)
                current += _term(wiring, admittance, varied, voltage, branch, 2 * end + 1, case)
                turned[k, case] *= direction * _direction(current).conjugate()
        else:
            first, stop, node = 0, len(ends), slacks[quantity - nodes - rated]
            by_current[k, 0] = by_current[k, 1] = complex(voltage_at[node, 0, k], -voltage_at[node, 1, k])
        for branch in range(first, stop):
            for part in range(4):
                if ends[branch, part >> 1] == node:
                    slope = by_current[k, part >> 1] * _term(wiring, admittance, varied_at, voltage_at, branch, part, k)
                    seed[ends[branch, part & 1], 0, k] += slope.real
                    seed[ends[branch, part & 1], 1, k] -= slope.imag
