"""LinDistFlow's two sweeps over a tree."""

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.compiled import compiled
from pp_drcc.flow.kernels.cases import build_demand
from pp_drcc.flow.kernels.lanes import LANES, add_to, conj, get, put, real, sqrt, squared, write
from pp_drcc.flow.kernels.layout import Demands


@compiled
def measure_linear(
    demands: Demands,
    parent: Ints,
    child: Ints,
    impedance: Complexes,
    gain: Floats,
    percent_per_mva: Floats,
    slack_vm_pu: float,
    values: Floats,
    flow: Floats,
) -> None:
    """Set `values` as the AC power flow does. `percent_per_mva` refers to the flow into a branch's `child`."""
    nodes = len(parent)
    for first in range(0, values.shape[1], LANES):
        build_demand(demands, first, flow)
        for node in range(nodes - 1, 0, -1):
            add_to(flow, parent[node], get(flow, node))
        for branch in range(len(child)):
            write(values, nodes + branch, first, percent_per_mva[branch] * sqrt(squared(get(flow, child[branch]))))
        write(values, nodes + len(child), first, real(get(flow, 0)))
        put(flow, 0, slack_vm_pu)  # from here on, a node's flow gives way to its voltage
        for node in range(nodes):
            vm_pu = real(get(flow, parent[node])) - real(impedance[node] * conj(get(flow, node)))
            put(flow, node, vm_pu)
            write(values, node, first, 100.0 * gain[node] * vm_pu)
