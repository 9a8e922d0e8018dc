"""Seeded random nets with loops, connected slacks, gens, tap controllers and controllable taps and shunts."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from tests.nets import empty
from tests.random_nets import random_net

_radial_net = cache(random_net)  # creating elements one by one is slow


def meshed_net(seed, *, gens=False, q_limits=False, control=None, steppers=False, voltage_dependent=False):
    """Return `random_net(seed)` with loops. `control` is None, "discrete" or "continuous"."""
    rng, net = np.random.default_rng([seed, 1]), copy.deepcopy(_radial_net(seed, bool(voltage_dependent)))
    net.ext_grid["va_degree"] = rng.uniform(-0.5, 0.5)  # a slack gen has 0, and may get connected to it
    buses = net.bus.index[net.bus.vn_kv == 20.0]
    if voltage_dependent:  # these stay alone on their buses
        buses = buses.difference(net.load.bus[net.load.const_z_p_percent > 0])
    if len(buses) < 2:
        buses = buses.union([pp.create_bus(net, 20.0)])
    for _ in range(3):
        ends = rng.choice(buses, 2, replace=False)
        pp.create_line_from_parameters(net, *ends, rng.uniform(2, 6), 0.3, 0.3, 200.0, 0.2)
    if gens:
        _add_gens(net, rng, buses, q_limits)
    for table in ("trafo", "trafo3w"):
        tapped = net[table].tap_pos.notna()
        net[table].loc[tapped, "tap_step_percent"] = 1.25
        net[table]["controllable"] = tapped & (steppers and control is None)
        for index in net[table].index[tapped] if control else ():
            _add_controller(net, rng, control, table, int(index))
    if steppers:
        pp.create_shunt(net, rng.choice(buses), -0.3, 0.002, vn_kv=21.0, step=1, max_step=4)
        net.shunt["controllable"] = True
    return net


def _add_gens(net, rng, buses, q_limits):
    for parent in rng.choice(buses, 2):
        bus = pp.create_bus(net, 20.0)  # its own, since gens on fused buses must hold one voltage
        pp.create_line_from_parameters(net, parent, bus, rng.uniform(1, 3), 0.2, 0.4, 10.0, 0.4)
        pp.create_load(net, bus, 0.3, 0.1)
        vm_pu = rng.uniform(0.985, 1.005)
        for _ in range(rng.integers(1, 3)):
            limit = rng.uniform(0.05, 0.8)
            pp.create_gen(net, bus, rng.uniform(0, 1), vm_pu, scaling=0.9, min_q_mvar=-limit, max_q_mvar=limit)
    pp.create_xward(net, rng.choice(buses), 0.1, 0.05, 0.05, 0.02, 2.0, 20.0, 1.0)
    pp.create_gen(net, net.ext_grid.bus.iloc[0], 0.7, net.ext_grid.vm_pu.iloc[0])
    if q_limits:
        pp.set_user_pf_options(net, enforce_q_lims=True)


def _add_controller(net, rng, kind, table, index):
    where = {"element": table, "side": "mv" if table == "trafo3w" else "lv", "order": int(rng.integers(3))}
    if kind == "discrete":
        DiscreteTapControl(net, index, 1.015, 1.035, level=int(rng.integers(2)), **where)
    else:
        ContinuousTapControl(net, index, 1.005, tol=1e-4, **where)


def substation(parallel=False):
    """One or two 110/20 kV transformers with taps from -9 to 9, a cable, and a load at its end."""
    net = empty()
    high, low, end = (pp.create_bus(net, kv) for kv in (110.0, 20.0, 20.0))
    pp.create_ext_grid(net, high)
    for kind in ["25 MVA 110/20 kV", "40 MVA 110/20 kV"][: 1 + parallel]:
        pp.create_transformer(net, high, low, kind)
    pp.create_line(net, low, end, 3.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, end, 10.0, 4.0)
    return net


def runpp_case(net, grid, powers, steps=None, run_control=False):
    """Return a copy of the net after `runpp`, with `grid.elements` drawing `powers` MVA, or None if that fails."""
    net = copy.deepcopy(net)
    for table in ("load", "sgen", "storage"):
        own = (grid.elements.sign * powers)[grid.elements.table == table]
        net[table] = net[table].assign(p_mw=own.real, q_mvar=own.imag, scaling=1.0)
    if steps is not None:
        for table, index, step in zip(grid.tap_changers.table, grid.tap_changers.index, steps, strict=True):
            net[table].loc[index, "step" if table == "shunt" else "tap_pos"] = step
    try:
        pp.runpp(net, numba=False, run_control=run_control, tolerance_mva=1e-9, max_iteration=30)
    except (pp.LoadflowNotConverged, pp.ControllerNotConverged):
        return None
    return net
