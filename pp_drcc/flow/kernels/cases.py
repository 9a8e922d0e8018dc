"""What every power flow does with a batch of cases: build its demands, and measure its solution."""

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.compiled import compiled, inner
from pp_drcc.flow.kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    conj,
    everywhere,
    get,
    imag,
    larger,
    pair,
    put,
    read,
    real,
    smaller,
    sqrt,
    squared,
    write,
)
from pp_drcc.flow.kernels.layout import Demands, Wiring


@inner
def build_demand(demands: Demands, first: int, demand: Floats) -> None:
    """Set the scratch array `demand` to the nodal demands of the cases from `first` on."""
    fixed, node, setpoint, gain, headroom, errors = demands
    for at in range(len(fixed)):
        put(demand, at, fixed[at])
    for member in range(len(node)):
        error = smaller(headroom[member], read(errors, member, first))
        add_to(demand, node[member], setpoint[member] + gain[member] * error)


@compiled
def fill_demand(demands: Demands, demand: Floats, work: Floats) -> None:
    """Set `demand` (nodes, 2, cases) for all cases."""
    for first in range(0, demand.shape[2], LANES):
        build_demand(demands, first, work)
        for node in range(len(demand)):
            write(demand, node, first, get(work, node))


@inner
def at_voltage(demand: Lanes, shares: Floats, node: int, voltage: Lanes) -> Lanes:
    """Return what a voltage-dependent `demand` draws."""
    square = squared(voltage)
    rise, square_rise = sqrt(square) - 1.0, square - 1.0
    active = 1.0 + shares[node, 0] * rise + shares[node, 1] * square_rise
    reactive = 1.0 + shares[node, 2] * rise + shares[node, 3] * square_rise
    return pair(real(demand) * active, imag(demand) * reactive)


@inner
def branch_admittance(admittance: Complexes, varied: Floats, branch: int, slot: int, first: int, part: int) -> Lanes:
    """Return ff, ft, tf or tt of a branch: from `varied` (4 slots, 2, cases) if it has a slot there."""
    if slot >= 0 and len(varied):
        return read(varied, 4 * slot + part, first)
    return everywhere(admittance[branch, part])


@inner
def measure(
    wiring: Wiring,
    admittance: Complexes,
    varied: Floats,
    first: int,
    demand: Floats,
    voltage: Floats,
    current: Floats,
    values: Floats,
) -> None:
    """Write the batch's `values`, and leave in the scratch array `current` what each node feeds into the grid."""
    ends, per_current, slot, slacks, _ = wiring
    nodes, rated = len(voltage), len(per_current)
    for node in range(nodes):
        write(values, node, first, 100.0 * sqrt(squared(get(voltage, node))))
        put(current, node, 0.0)
    for branch in range(len(ends)):
        at_from, at_to = get(voltage, ends[branch, 0]), get(voltage, ends[branch, 1])
        loading = everywhere(0.0)
        for end in range(2):
            flowing = branch_admittance(admittance, varied, branch, slot[branch], first, 2 * end) * at_from
            flowing += branch_admittance(admittance, varied, branch, slot[branch], first, 2 * end + 1) * at_to
            add_to(current, ends[branch, end], flowing)
            if branch < rated:
                loading = larger(loading, squared(flowing * per_current[branch, end]))
        if branch < rated:
            write(values, nodes + branch, first, sqrt(loading))
    for slack in range(len(slacks)):
        node = slacks[slack]
        fed = get(voltage, node) * conj(get(current, node)) + get(demand, node)
        write(values, nodes + rated + slack, first, real(fed))
