"""A pandapower net read once: its feeders, elements and limits. Nothing here refers back to the net."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.flow.ac import AcFlow, Sources, as_complex
from pp_drcc.flow.controllers.reading import gather_control, read_tasks
from pp_drcc.flow.controllers.taps import Control
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.linear import LinearFlow
from pp_drcc.flow.solution import Flow
from pp_drcc.grid.branches import Branches
from pp_drcc.grid.checks import check_net
from pp_drcc.grid.columns import flags
from pp_drcc.grid.elements import Elements, read_elements
from pp_drcc.grid.internals import Circuit, to_circuit
from pp_drcc.grid.kinds import kinds_with
from pp_drcc.grid.limits import Limits, read_bands, read_ratings, tightest_bands
from pp_drcc.grid.monitoring import Measurements, Monitored, list_measurements, list_monitored
from pp_drcc.grid.tap_changers import TapChangers, read_tap_changers
from pp_drcc.grid.tree import Placement, Tree, find_parts


@dataclass(frozen=True)
class Feeder:
    """One connected part of the grid. Feeders do not affect each other."""

    slacks: tuple[tuple[str, int], ...]  # table and index, one for each slack node; the first is at node 0
    meshed: bool  # it has a loop or connected slacks; parallel branches are no loop
    tree: Tree  # a spanning tree if it is meshed
    ac: AcFlow
    control: Control
    linear: LinearFlow | None  # None if it is meshed, or if a gen or xward holds a voltage
    branch_ends: Ints  # (2, branches) nodes
    neighbours: Ints  # (2, pairs) adjacent voltages and adjacent loadings, as quantities; the second is upstream
    tap_changers: Ints  # positions in `Grid.tap_changers` of those here
    limits: Limits
    fixed_demand: Complexes  # (nodes,) MVA of wards, motors and asymmetric elements
    members: Ints  # (members,) positions in `Grid.elements` of those in service here
    member_node: Ints  # (members,)
    buses: Ints  # (buses here,) positions in net.bus
    bus_node: Ints  # (buses here,)
    measurements: Measurements

    def demand(self, draw: Draw, errors: Floats) -> Complexes:
        """Return the nodal demand (nodes, cases) in MVA, for `errors` (members, cases)."""
        return as_complex(self.ac.demand(draw, errors))

    def flow(
        self,
        draw: Draw,
        errors: Floats,
        steps: Floats | None = None,
        start: Flow | None = None,
        tolerance: float = 1e-8,
    ) -> Flow:
        """Solve the AC power flow for each case of `errors` (members, cases), to `tolerance` in pu.

        `steps` are the positions of this feeder's tap changers, and may be fractional; None is the net's own.
        `start` is an earlier flow with as many cases, or with one. It only saves iterations.
        """
        matrix = self.ac.matrix(steps)
        cases = self.ac.solve(matrix, draw, errors, None if start is None else start.voltage_parts, tolerance)
        self.control.run(self.ac, matrix, cases, tolerance)
        return Flow(self.ac, self.control, matrix, cases)


@dataclass(frozen=True)
class Grid:
    """The whole net."""

    feeders: tuple[Feeder, ...]
    elements: Elements
    supplied: Bools  # (elements,) in service and connected to a slack
    monitored: Monitored
    tap_changers: TapChangers


def read_grid(
    net: pandapowerNet,
    run_control: bool = False,
    *,
    unbalanced: bool = False,
    redispatch: bool = False,
    slack_voltage: bool = False,
    is_checked: bool = False,
) -> Grid:
    """Read a net, with its controllers if `run_control`. Raises `InputError` for what cannot be represented.

    The next three arguments add kinds of element. `is_checked` says that the net came from `check_net`.
    """
    circuit = to_circuit(net if is_checked else check_net(net), is_plain=True)
    elements = read_elements(net, kinds_with(unbalanced=unbalanced, redispatch=redispatch, slack_voltage=slack_voltage))
    bands = read_bands(net, circuit)
    bounds, setters = tightest_bands(net, circuit, bands)
    per_current, max_loading = read_ratings(net, circuit)
    tasks = read_tasks(circuit) if run_control else []
    tap_changers, curves = read_tap_changers(circuit)

    supplied = elements.in_service & (circuit.node_of_bus[elements.bus] >= 0)
    element_node = np.where(supplied, circuit.node_of_bus[elements.bus], -1)
    fixed = circuit.demand.copy()
    np.subtract.at(fixed, element_node[supplied], (elements.sign * elements.scaling * elements.nominal)[supplied])
    fixed[np.abs(fixed) < 1e-13] = 0
    by_index = np.lexsort((elements.index, elements.table))  # so that the order of rows settles no tie
    slacks, monitored = _slacks(circuit), list_monitored(net)

    def feeder(place: Placement) -> Feeder:
        local = np.full(len(fixed) + 1, -1)  # the extra entry answers for node -1
        local[place.nodes] = np.arange(len(place.nodes))
        members = by_index[local[element_node[by_index]] >= 0]
        buses = np.flatnonzero(local[circuit.node_of_bus] >= 0)
        member_node, bus_node = local[element_node[members]], local[circuit.node_of_bus[buses]]
        own_slacks = [node for node in slacks if local[node] >= 0]
        own_tap_changers = [number for number, curve in enumerate(curves) if local[curve.node] >= 0]
        control, controlled = gather_control(tasks, local)
        branches = Branches(circuit, place, [curves[number] for number in own_tap_changers], controlled)
        sources = _sources(circuit, place, local[own_slacks])
        limits = _limits(circuit, place, bounds, setters, max_loading)
        own_fixed, own_per_current = fixed[place.nodes], per_current[:, place.branches]
        meshed, linear = len(own_slacks) > 1 or place.has_loop, None
        if not meshed and not len(sources.held):
            slack_vm_pu = float(abs(sources.slack_voltage[0]))
            linear = LinearFlow(place.tree, branches, own_per_current, slack_vm_pu, own_fixed, member_node)
        return Feeder(
            slacks=tuple(slacks[node] for node in own_slacks),
            meshed=meshed,
            tree=place.tree,
            ac=AcFlow(branches, own_per_current, sources, circuit.zip_shares[:, place.nodes], own_fixed, member_node),
            control=control,
            linear=linear,
            branch_ends=place.ends,
            neighbours=place.neighbours(),
            tap_changers=np.array(own_tap_changers, np.int64),
            limits=limits,
            fixed_demand=own_fixed,
            members=members,
            member_node=member_node,
            buses=buses,
            bus_node=bus_node,
            measurements=list_measurements(monitored, limits, buses, bus_node, bands),
        )

    return Grid(tuple(map(feeder, find_parts(circuit, list(slacks)))), elements, supplied, monitored, tap_changers)


def _slacks(circuit: Circuit) -> dict[int, tuple[str, int]]:
    """Name the element behind each slack node, ext_grids first and by index: of several, the first."""
    net = circuit.twin
    found: dict[int, tuple[str, int]] = {}
    for table in ("ext_grid", "gen"):
        on = flags(net, table, "in_service")
        if table == "gen":
            on &= flags(net, table, "slack")
        for index, bus in sorted(zip(net[table].index[on], net[table]["bus"].values[on], strict=True)):
            node = int(circuit.node_of_bus[net.bus.index.get_loc(bus)])
            if node >= 0:
                found.setdefault(node, (table, int(index)))
    return found


def _sources(circuit: Circuit, place: Placement, slacks: Ints) -> Sources:
    held = np.flatnonzero(circuit.is_held[place.nodes])
    nodes = place.nodes[held]
    return Sources(
        slacks=slacks,
        slack_voltage=circuit.slack_voltage[place.nodes[slacks]],
        held=held,
        vm_pu=np.abs(circuit.slack_voltage[nodes]),
        p_mw=circuit.generation[nodes],
        q_range=circuit.q_range[:, nodes],
    )


def _limits(circuit: Circuit, place: Placement, bounds: Floats, setters: Ints, max_loading: Floats) -> Limits:
    tables, rows = circuit.table[place.branches], circuit.row[place.branches]
    is_inner = tables == "xward"  # its inner impedance, which has no rating and no row of its own
    return Limits(
        lower=np.concatenate([bounds[0, place.nodes], -max_loading[place.branches]]),
        upper=np.concatenate([bounds[1, place.nodes], max_loading[place.branches]]),
        table=np.concatenate([np.full(len(place.nodes), "bus"), np.where(is_inner, "impedance", tables)]),
        row=np.hstack([setters[:, place.nodes], np.tile(np.where(is_inner, -1, rows), (2, 1))]),
    )
