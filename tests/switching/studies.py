"""A deterministic study around `best_layout`, and small random nets with all their radial layouts."""

import copy
import warnings
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandapower as pp

import pp_drcc
from pp_drcc.grid.elements import read_elements
from pp_drcc.grid.kinds import kinds_with
from pp_drcc.switching import Conditions, best_layout, read_switchgear, with_layout
from tests import nets

BUY, SELL, SHED = 90.0, 45.0, 300.0


def conditions_of(net, scales=(1.0,), asked=(), **changes):
    elements = read_elements(net, kinds_with(**dict.fromkeys(asked, True)))
    demand = np.outer(scales, elements.sign * elements.scaling * elements.nominal * elements.in_service)
    fields = {
        "elements": elements,
        "demand": demand,
        "spread": np.zeros(demand.shape),
        "common": 0.0,
        "cut_price": np.tile(np.where(elements.is_load, SHED - BUY, SELL), (len(scales), 1)),
        "max_ratio": 1.0 * (elements.is_load | elements.is_plant),
        "energy_price": np.full(len(scales), BUY),
        "hours": 1.0,
        "max_import": {},
        "max_export": {},
        "slack_vm_pu": {},
    }
    return Conditions(**(fields | changes))


def solve(net, closed):
    """The deterministic schedule of a layout."""
    fixed = copy.deepcopy(with_layout(net, read_switchgear(net), closed))
    fixed.switch["controllable"] = fixed.line["controllable"] = False
    with warnings.catch_warnings(action="ignore", category=pp_drcc.DrccWarning):
        return pp_drcc.drcc_opf(fixed, method="deterministic")


def opf_cost(net, closed):
    try:
        return solve(net, closed).cost
    except (pp_drcc.InfeasibleError, pp_drcc.NotConvergedError):
        return np.inf


def search(net, cost=opf_cost, conditions=None, out_of_time=lambda: False):
    """Return the best layout, and every layout that was solved, in order."""
    solved = []

    def record(closed):
        solved.append(closed)
        return cost(net, closed)

    return best_layout(net, read_switchgear(net), conditions or conditions_of(net), record, out_of_time), solved


def random_net(seed, buses=8, ties=2):
    """A 10 kV net that needs shedding, with two slacks, every kind of device, and prices on some of them."""
    rng = np.random.default_rng(seed)
    net = nets.empty()
    pp.create_buses(net, buses, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 1, vm_pu=1.02)
    pp.create_loads(net, range(2, buses), rng.uniform(0.1, 1.0, buses - 2), rng.uniform(0.0, 0.3, buses - 2))
    pp.create_sgen(net, buses - 1, rng.uniform(0.0, 1.5))
    pairs = [(int(rng.integers(bus)), bus) for bus in range(2, buses)]
    unused = [pair for pair in combinations(range(buses), 2) if pair not in pairs and pair != (0, 1)]
    pairs += [unused[k] for k in rng.choice(len(unused), ties, replace=False)]
    for number, (one, other) in enumerate(pairs):
        is_tie = number >= buses - 2
        kind = rng.choice(["line", "one end", "both ends", "coupler"] + ([] if is_tie else ["fixed"]))
        closed = bool(rng.random() < (0.3 if is_tie else 0.9))
        device = {"controllable": True, "operation_price": rng.choice([0.0, 0.5, 8.0])}
        if kind == "coupler" and one > 1:
            pp.create_switch(net, one, other, "b", closed=closed, **device)
            continue
        impedance = rng.uniform(1.0, 4.0), rng.uniform(0.5, 3.0)
        line = pp.create_line_from_parameters(net, one, other, 1.0, *impedance, 0.0, rng.uniform(0.05, 0.2))
        if kind in ("line", "coupler"):
            net.line.loc[line, ["in_service", *device]] = [closed, *device.values()]
        elif kind != "fixed":
            pp.create_switch(net, one, line, "l", closed=closed, **device)
        if kind == "both ends":
            pp.create_switch(net, other, line, "l", closed=closed, controllable=True, operation_price=1.0)
    return net


def radial_layouts(net):
    """Try every state of a `random_net`'s devices. Return the cheapest way to each radial grid that supplies all."""
    switchgear = read_switchgear(net)
    edges = {("line", line.Index): (line.from_bus, line.to_bus) for line in net.line.itertuples()}
    edges |= {("switch", s.Index): (s.bus, s.element) for s in net.switch.itertuples() if s.et == "b"}
    edge_of = [
        ("line", net.switch.element[index]) if table == "switch" and net.switch.et[index] == "l" else (table, index)
        for table, index in zip(switchgear.table, switchgear.index, strict=True)
    ]
    found = {}
    for state in product([True, False], repeat=len(edge_of)):
        opened = frozenset(edge for edge, closed in zip(edge_of, state, strict=True) if not closed)
        if len(edges) - len(opened) >= len(net.bus) - 2:
            found.setdefault(opened, []).append(np.array(state))
    return [
        min(states, key=lambda closed: operation_cost(switchgear, closed))
        for opened, states in found.items()
        if _is_tree(len(net.bus), {edge: ends for edge, ends in edges.items() if edge not in opened})
    ]


def _is_tree(buses, edges):
    fused = nx.utils.UnionFind()
    for (table, _), ends in edges.items():
        if table == "switch":
            fused.union(*ends)
    graph = nx.Graph((fused[one], fused[other]) for one, other in edges.values() if fused[one] != fused[other])
    graph.add_nodes_from(fused[bus] for bus in range(buses))
    graph.add_edges_from([("source", 0), ("source", 1)])
    return nx.is_tree(graph)


def operation_cost(switchgear, closed):
    return switchgear.price[closed != switchgear.closed].sum()
