"""The net with every device closed, in per unit: the nodes that some layout reaches, and the branches between them."""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.errors import DrccWarning
from pp_drcc.grid.columns import numbers
from pp_drcc.grid.dtypes import plain_tables
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.internals import to_circuit
from pp_drcc.grid.limits import read_bands, read_ratings, tightest_bands
from pp_drcc.grid.tree import name_slacks
from pp_drcc.switching.switchgear import Switchgear, with_layout

_SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_PLACEHOLDER_PU = 0.01  # any impedance will do that keeps the conversion from fusing two buses


@dataclass(frozen=True)
class Network:
    """On a 1 MVA base. Branches go by table and index, so that the order of rows settles no tie."""

    slacks: dict[int, tuple[str, int]]  # the table and index behind each slack node
    slack_voltage: Floats  # (nodes,) magnitude, meaningful at slacks
    has_bus: Bools  # (nodes,) False for a star point, and for the loose end of a branch
    band: Floats  # (2, nodes) lower and upper voltage limit
    fixed_demand: Complexes  # (nodes,) of all but the elements
    shunt: Complexes  # (nodes,) admittance
    elements: Ints  # (reachable elements,) positions among the study's, by table and index
    element_node: Ints  # (reachable elements,)
    ends: Ints  # (2, branches) from and to node
    fuses: Bools  # (branches,) closing it makes one node of its ends
    impedance: Complexes  # (branches,) series part, at the to side; meaningless where it fuses
    ratio: Floats  # (branches,) at the from side
    charging: Complexes  # (2, branches) admittance to ground at each end
    max_current: Floats  # (branches,) at the to side
    devices: list[list[int]]  # (branches,) positions in the `Switchgear` of those in series with it
    device_node: Ints  # (devices,) where a switch sits; -1 for a line


def read_network(net: pandapowerNet, switchgear: Switchgear, elements: Elements) -> Network:
    """Convert the net with every device closed, and keep apart the buses that a device would fuse."""
    twin = _all_closed(net, switchgear, elements)
    fusing = _keep_buses_apart(twin, switchgear)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DrccWarning)  # the solve of a layout gives those that apply to it
        circuit = to_circuit(twin)
        bounds, _ = tightest_bands(twin, circuit, read_bands(twin, circuit))
        per_current, max_loading = read_ratings(twin, circuit)
    node_of = dict(zip(twin.bus.index.tolist(), circuit.node_of_bus.tolist(), strict=True))

    tables = circuit.table.tolist()
    labels = [(table, int(twin[table].index[row])) for table, row in zip(tables, circuit.row.tolist(), strict=True)]
    order = sorted(range(len(labels)), key=lambda branch: (labels[branch], circuit.winding[branch]))
    labels = [labels[branch] for branch in order]
    devices, device_node = _place_devices(twin, switchgear, labels, circuit.winding[order].tolist(), node_of)
    fuses = np.array([label in fusing for label in labels], dtype=bool)
    with np.errstate(divide="ignore"):
        max_current = max_loading / np.maximum(per_current[0] / circuit.ratio, per_current[1])

    by_index = np.lexsort((elements.index, elements.table))
    reachable = by_index[circuit.node_of_bus[elements.bus[by_index]] >= 0]
    return Network(
        slacks=name_slacks(circuit),
        slack_voltage=np.abs(circuit.slack_voltage),
        has_bus=np.isin(np.arange(len(circuit.base_kv)), circuit.node_of_bus),
        band=bounds / 100,
        fixed_demand=circuit.demand - circuit.generation,
        shunt=circuit.shunt,
        elements=reachable,
        element_node=circuit.node_of_bus[elements.bus[reachable]],
        ends=circuit.ends[:, order],
        fuses=fuses,
        impedance=circuit.impedance[order],
        ratio=circuit.ratio[order],
        charging=circuit.charging[:, order],
        max_current=max_current[order],
        devices=devices,
        device_node=device_node,
    )


def _all_closed(net: pandapowerNet, switchgear: Switchgear, elements: Elements) -> pandapowerNet:
    """Return a stand-in in plain types with every device closed, and no power at the `elements`."""
    twin = with_layout(net, switchgear, np.ones(len(switchgear.closed), bool))
    twin.update(plain_tables(twin))
    for table in set(elements.table[elements.sign != 0].tolist()):
        twin[table] = twin[table].assign(scaling=0.0)
    return twin


def _keep_buses_apart(twin: pandapowerNet, switchgear: Switchgear) -> set[tuple[str, int]]:
    """Give a placeholder impedance to each controllable bus-bus switch that has none. Return those switches."""
    switch = twin.switch
    controllable = switch.index.isin(switchgear.index[switchgear.table == "switch"])
    z_ohm = numbers(twin, "switch", "z_ohm", 0.0)
    couplers = controllable & (switch["et"] == "b").to_numpy(dtype=bool) & (z_ohm <= 0)
    vn_kv = numbers(twin, "bus", "vn_kv")[twin.bus.index.get_indexer(switch["bus"])]
    switch["z_ohm"] = np.where(couplers, _PLACEHOLDER_PU * vn_kv**2, z_ohm)
    return {("switch", index) for index in switch.index[couplers]}


def _place_devices(
    net: pandapowerNet,
    switchgear: Switchgear,
    labels: list[tuple[str, int]],
    windings: list[int],
    node_of: dict[int, int],
) -> tuple[list[list[int]], Ints]:
    """Return the devices of each branch, and the node of each device."""
    switches = net.switch.loc[switchgear.index[switchgear.table == "switch"], ["et", "element", "bus"]]
    on_branch: dict[tuple[tuple[str, int], int], list[int]] = defaultdict(list)
    device_node = np.full(len(switchgear.closed), -1)
    for device, (index, kind, element, bus) in enumerate(switches.itertuples()):
        label = (_SWITCHED_TABLE[kind], element) if kind in _SWITCHED_TABLE else ("switch", index)
        winding = 0
        if kind == "t3" and element in net.trafo3w.index:
            winding = int(np.argmax(net.trafo3w.loc[element, ["hv_bus", "mv_bus", "lv_bus"]].to_numpy() == bus))
        on_branch[label, winding].append(device)
        device_node[device] = node_of[bus]
    for device in range(len(switches), len(switchgear.closed)):
        on_branch[("line", int(switchgear.index[device])), 0].append(device)
    return [on_branch[place] for place in zip(labels, windings, strict=True)], device_node
