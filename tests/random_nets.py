"""Seeded random radial nets that hold every supported kind of element."""

import copy

import numpy as np
import pandapower as pp

from tests.nets import empty


def random_net(seed, voltage_dependent=False):
    rng, net = np.random.default_rng(seed), empty()
    for tree in range(rng.integers(1, 3)):
        top = pp.create_bus(net, 110.0)
        if tree:
            pp.create_gen(net, top, 0.0, vm_pu=rng.uniform(1.0, 1.02), slack=True)
        else:
            pp.create_ext_grid(net, top, rng.uniform(1.0, 1.02), va_degree=rng.uniform(-20, 20))
        pp.create_load(net, top, 0.5, 0.1)
        buses = _substation(net, rng, top)
        for _ in range(rng.integers(6, 11)):
            buses.append(_branch(net, rng, buses[rng.integers(max(0, len(buses) - 3), len(buses))]))
        _open_ties(net, buses)
        for bus in buses[1:]:
            _elements(net, rng, bus)
        if voltage_dependent:  # alone on its bus, since runpp's tables are otherwise inconsistent
            bus = _branch(net, rng, buses[-1], kind=0)
            shares = {f"const_{kind}_{power}_percent": rng.uniform(10, 40) for kind in "zi" for power in "pq"}
            pp.create_load(net, bus, 0.4 * _size(net, bus), 0.1 * _size(net, bus), **shares)
    net.bus["min_vm_pu"] = rng.choice([np.nan, 0.95, 0.965], len(net.bus))
    net.line["max_loading_percent"] = rng.choice([np.nan, 80.0, 100.0], len(net.line))
    net.load["max_shed_ratio"] = np.where(net.load.p_mw < 0.03, 0.5, np.nan)
    net.load["shed_price_per_mwh"] = rng.choice([np.nan, 250.0, 400.0], len(net.load))
    return net


def _size(net, bus):
    return {20.0: 1.0, 10.0: 0.6, 0.4: 0.06}[net.bus.vn_kv[bus]]


def _tap(rng, sides):
    return {
        "tap_side": rng.choice(sides),
        "tap_neutral": 0,
        "tap_min": -4,
        "tap_max": 4,
        "tap_pos": int(rng.integers(-1, 2)),
        "tap_step_percent": 0.5,
        "tap_changer_type": "Ratio",
    }


def _substation(net, rng, top):
    low = pp.create_bus(net, 20.0)
    if rng.random() < 0.4:
        third = pp.create_bus(net, 10.0)
        pp.create_transformer3w_from_parameters(
            net, top, low, third, 110, 20.1, 10, 12, 9, 4, 10, 9, 11, 0.3, 0.3, 0.3, 10, 0.2,
            shift_mv_degree=150, shift_lv_degree=30, **_tap(rng, ["hv", "mv"]),
        )  # fmt: skip
        pp.create_load(net, third, rng.uniform(1, 5), 0.5)
        return [low]
    tap = _tap(rng, ["hv", "lv"])
    for sn_mva in rng.uniform(4, 9, rng.integers(1, 3)):
        pp.create_transformer_from_parameters(
            net, top, low, sn_mva, 110, 20.1, 0.4, rng.uniform(8, 11), 8, 0.2, shift_degree=150, df=0.95, **tap
        )
    return [low]


def _line(net, rng, ends, **options):
    low_voltage = net.bus.vn_kv[ends[0]] < 1
    length, capacitance = (rng.uniform(0.02, 0.1), 0.0) if low_voltage else (rng.uniform(0.5, 3), 250.0)
    first, second = rng.permutation(ends)
    return pp.create_line_from_parameters(
        net, first, second, length, rng.uniform(0.2, 0.6), rng.uniform(0.1, 0.4), capacitance, rng.uniform(0.1, 0.3),
        df=rng.choice([1.0, 0.9]), **options,
    )  # fmt: skip


def _branch(net, rng, parent, kind=None):
    kv, kind = net.bus.vn_kv[parent], rng.integers(9) if kind is None else kind
    bus = pp.create_bus(net, 0.4 if kind == 4 else kv)
    if kind == 1:
        pp.create_switch(net, parent, bus, "b")
    elif kind == 2:
        pp.create_switch(net, bus, parent, "b", z_ohm=0.002 * kv)
    elif kind == 3:
        pp.create_impedance(net, parent, bus, 0.001 / _size(net, bus), 0.002 / _size(net, bus), 1.0)
    elif kind == 4 and kv > 1:
        pp.create_transformer_from_parameters(
            net, parent, bus, 0.25, kv, 0.4, 1.2, 4, 0.5, 0.3, shift_degree=150, parallel=int(rng.integers(1, 3))
        )
    elif kind == 5:
        _line(net, rng, [parent, bus])
        _line(net, rng, [parent, bus], parallel=2)
    else:
        pp.create_switch(net, bus, _line(net, rng, [parent, bus]), "l")
    return bus


def _open_ties(net, buses):
    ends = buses[0], next(bus for bus in buses[::-1] if net.bus.vn_kv[bus] == 20.0)
    if ends[0] != ends[1]:
        line = pp.create_line_from_parameters(net, *ends, 3.0, 0.2, 0.1, 300.0, 0.3)
        pp.create_switch(net, ends[1], line, "l", closed=False)
        pp.create_line_from_parameters(net, *ends, 1.0, 0.2, 0.1, 300.0, 0.3, in_service=False)
        pp.create_switch(net, *ends, "b", closed=False)


def _elements(net, rng, bus):
    size = _size(net, bus)
    small = 0.02 * size
    for _ in range(rng.integers(1, 3)):
        p_mw = size * rng.choice([0.0, -0.1, *rng.uniform(0.3, 1.5, 8)])
        pp.create_load(net, bus, p_mw, 0.3 * abs(p_mw), scaling=rng.uniform(0.7, 1.2), in_service=rng.random() > 0.1)
    if rng.random() < 0.4:
        pp.create_sgen(net, bus, size * rng.uniform(0, 4), size * rng.uniform(-0.2, 0.2), scaling=rng.uniform(0.5, 1.5))
    match rng.integers(10):
        case 0:
            pp.create_shunt(net, bus, -2 * small, 0.1 * small, step=2, max_step=3)
        case 1:
            pp.create_ward(net, bus, small, 0.3 * small, small, -small)
        case 2:
            pp.create_motor(net, bus, small, 0.9, efficiency_percent=90.0, loading_percent=80.0)
        case 3:
            pp.create_storage(net, bus, rng.uniform(-small, small), 1.0, 0.2 * small, scaling=0.9)
        case 4:
            pp.create_asymmetric_load(net, bus, *[small / 2] * 3, *[small / 30] * 3)
        case 5:
            pp.create_asymmetric_sgen(net, bus, *[2 * small / 3] * 3, scaling=0.8)


def disguised(net, seed):
    """The same grid with other bus indices, rows in another order, lines turned round, and another base."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(net)
    pp.toolbox.reindex_buses(net, dict(zip(net.bus.index, 1000 + 3 * rng.permutation(len(net.bus)), strict=True)))
    for table in ("bus", "line", "trafo", "load", "sgen", "switch"):
        net[table] = net[table].iloc[rng.permutation(len(net[table]))].copy()
    net.line[["from_bus", "to_bus"]] = net.line[["to_bus", "from_bus"]].to_numpy()
    net.sn_mva = 37.0
    return net
