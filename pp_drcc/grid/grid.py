"""A pandapower net read once: its feeders, elements and limits. Nothing here refers back to the net."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet
from scipy.sparse import csr_array

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.grid.ac import AcFlow
from pp_drcc.grid.checks import check_net
from pp_drcc.grid.columns import flags
from pp_drcc.grid.elements import Elements, read_elements
from pp_drcc.grid.gauges import Gauges, Watched, list_gauges, list_watched
from pp_drcc.grid.internals import Circuit, to_circuit
from pp_drcc.grid.limits import Limits, read_bands, read_ratings, tightest_bands
from pp_drcc.grid.linear import LinearFlow
from pp_drcc.grid.tree import Placement, Tree, find_trees


@dataclass(frozen=True)
class Feeder:
    """Everything that one slack supplies. Feeders do not affect each other."""

    slack: tuple[str, int]  # table and index
    tree: Tree
    ac: AcFlow
    linear: LinearFlow
    limits: Limits
    fixed_demand: Complexes  # (nodes,) MVA of wards, motors and asymmetric elements
    members: Ints  # (members,) positions in `Grid.elements` of those in service here
    member_node: Ints  # (members,)
    buses: Ints  # (buses here,) positions in net.bus
    bus_node: Ints  # (buses here,)
    gauges: Gauges

    @cached_property
    def _incidence(self) -> "csr_array[np.float64, tuple[int, int]]":
        count = len(self.members)
        shape = (len(self.fixed_demand), count)
        return csr_array((np.ones(count), (self.member_node, np.arange(count))), shape=shape)

    def demand(self, setpoint: Complexes, gain: Complexes, errors: Floats) -> Complexes:
        """Return nodal demand (nodes, cases) when each member draws `setpoint + gain * errors`."""
        drawn = gain[:, None] * errors
        drawn += setpoint[:, None]
        demand: Complexes = (self._incidence @ np.ascontiguousarray(drawn).view(float)).view(complex)
        demand += self.fixed_demand[:, None]
        return demand


@dataclass(frozen=True)
class Grid:
    """The whole net."""

    feeders: tuple[Feeder, ...]
    elements: Elements
    supplied: Bools  # (elements,) in service and connected to a slack
    watched: Watched


def read_grid(net: pandapowerNet) -> Grid:
    """Read a radial net. Raises `InputError` for what the model cannot represent."""
    check_net(net)
    circuit = to_circuit(net)
    places = find_trees(net, circuit)
    elements = read_elements(net)
    bands = read_bands(net, circuit)
    bounds, setters = tightest_bands(net, circuit, bands)
    per_current, max_loading = read_ratings(net, circuit)

    supplied = elements.in_service & (circuit.node_of_bus[elements.bus] >= 0)
    element_node = np.where(supplied, circuit.node_of_bus[elements.bus], -1)
    fixed = circuit.demand.copy()
    np.subtract.at(fixed, element_node[supplied], (elements.sign * elements.scaling * elements.nominal)[supplied])
    fixed[np.abs(fixed) < 1e-13] = 0
    by_index = np.lexsort((elements.index, elements.table))  # so that the order of rows settles no tie
    slacks, watched = _slacks(net, circuit), list_watched(net)

    def feeder(place: Placement) -> Feeder:
        local = np.full(len(fixed) + 1, -1)  # the extra entry answers for node -1
        local[place.nodes] = np.arange(len(place.nodes))
        members = by_index[local[element_node[by_index]] >= 0]
        buses = np.flatnonzero(local[circuit.node_of_bus] >= 0)
        limits = Limits(
            lower=np.r_[bounds[0, place.nodes], -max_loading[place.branches]],
            upper=np.r_[bounds[1, place.nodes], max_loading[place.branches]],
            table=np.concatenate([np.full(len(place.nodes), "bus"), circuit.table[place.branches]]),
            row=np.hstack([setters[:, place.nodes], np.tile(circuit.row[place.branches], (2, 1))]),
        )
        return Feeder(
            slack=slacks[place.nodes[0]],
            tree=place.tree,
            ac=AcFlow(circuit, place, per_current[:, place.branches]),
            linear=LinearFlow(circuit, place, per_current[:, place.branches]),
            limits=limits,
            fixed_demand=fixed[place.nodes],
            members=members,
            member_node=local[element_node[members]],
            buses=buses,
            bus_node=local[circuit.node_of_bus[buses]],
            gauges=list_gauges(watched, limits, buses, local[circuit.node_of_bus[buses]], bands),
        )

    return Grid(tuple(map(feeder, places)), elements, supplied, watched)


def _slacks(net: pandapowerNet, circuit: Circuit) -> dict[int, tuple[str, int]]:
    """Name the element behind each slack node: of several, the ext_grid with the lowest index."""
    found: dict[int, tuple[str, int]] = {}
    for table in ("ext_grid", "gen"):
        on = flags(net, table, "in_service")
        for index, bus in sorted(zip(net[table].index[on], net[table]["bus"].values[on], strict=True)):
            found.setdefault(int(circuit.node_of_bus[net.bus.index.get_loc(bus)]), (table, int(index)))
    return found
