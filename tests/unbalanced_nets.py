"""Random unbalanced streets, and `runpp_3ph` as their judge."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_drcc
from pp_drcc.grid.runpp_3ph import prepare_for_runpp_3ph

CABLES = [(0.21, 0.08, 0.84, 0.3), (0.44, 0.07, 1.5, 0.08), (0.64, 0.3, 1.9, 1.1)]  # r, x, r0 and x0 per km


def street(seed, *, buses=12, homes=6, group="Dyn", loops=0, charging=0.0, delta=False, kw=5.0, extras=False):
    """A transformer and a random tree of cables, with passive runs and dead ends, homes and PV on random phases."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    hv, lv = pp.create_bus(net, 20.0), pp.create_buses(net, buses, 0.4)
    pp.create_ext_grid(net, hv, vm_pu=1.0, s_sc_max_mva=rng.uniform(20, 200), rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    pp.create_transformer_from_parameters(
        net, hv, lv[0], 0.25, 20.0, 0.4, 1.2, 4.0, 0.5, 0.3, shift_degree=150 if group == "Dyn" else 0,
        vector_group=group, vk0_percent=3.6, vkr0_percent=1.1, mag0_percent=100.0, mag0_rx=0.1, si0_hv_partial=0.8,
        tap_side=rng.choice(["hv", "lv"]), tap_neutral=0, tap_min=-2, tap_max=2, tap_step_percent=1.0,
        tap_pos=int(rng.integers(-1, 2)), tap_changer_type="Ratio",
    )  # fmt: skip
    pairs = [(lv[k - 1 if rng.random() < 0.7 else rng.integers(k)], lv[k]) for k in range(1, buses)]
    pairs += [tuple(rng.choice(lv, 2, replace=False)) for _ in range(loops)]
    ends = np.array([pair[:: rng.choice([1, -1])] for pair in pairs]).T
    r, x, r0, x0 = np.array(CABLES)[rng.choice(3, len(pairs), p=[0.7, 0.15, 0.15])].T
    lengths, ratings = rng.uniform(0.02, 0.08, len(pairs)), rng.uniform(0.15, 0.3, len(pairs))
    pp.create_lines_from_parameters(
        net, *ends, lengths, r, x, charging, ratings, r0_ohm_per_km=r0, x0_ohm_per_km=x0, c0_nf_per_km=charging / 2
    )
    kinds = [("a", "wye"), ("b", "wye"), ("c", "wye"), ("abc", "wye"), ("ac", "wye")]
    kinds += [("ab", "delta"), ("ca", "delta"), ("abc", "delta")] * delta
    for create, count in ((pp.create_loads, homes), (pp.create_sgens, homes // 2)):
        phases, types = np.array(kinds)[rng.integers(len(kinds), size=count)].T.tolist()
        p_mw = rng.uniform(0.5, 1.5, count) * kw / 1000
        create(net, rng.choice(lv[1:], count), p_mw, p_mw * rng.uniform(0, 0.3, count), phases=phases, type=types)
    if extras:
        parts = dict(
            zip(["p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_c_mvar"], rng.uniform(0, kw / 1000, 5), strict=True)
        )
        pp.create_asymmetric_load(net, rng.choice(lv), type="delta" if delta else "wye", scaling=0.8, **parts)
        pp.create_asymmetric_sgen(net, rng.choice(lv), p_b_mw=kw / 1000)
        pp.create_storage(net, rng.choice(lv), kw / 2000, 0.01, phases="b")
        pp.create_shunt(net, rng.choice(lv), -0.004)
        pp.create_motor(net, rng.choice(lv), 0.003, 0.85)
        pp.create_ward(net, rng.choice(lv), 0.002, 0.001, 0.001, 0.001)
        pp.create_load(net, hv, 0.05, phases="a")
    return net


def runpp_3ph(net, prepared=False):
    """Return a solved copy."""
    if pp.__version__.startswith(("3.3.", "3.4.")):
        pytest.skip("runpp_3ph of 3.3 reads mag0_percent as a ratio, and leaves out a neutral's impedance")
    judge = copy.deepcopy(net)
    if not prepared:
        prepare_for_runpp_3ph(judge)
    pp.runpp_3ph(judge, numba=False, tolerance_mva=1e-10)
    return judge


def voltages(net):
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()


def uncut(net, **arguments):
    """Fill `net.res_*_3ph` with our flow of the net as it is."""
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1000.0
    result = pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True, **arguments)
    assert result.orders.empty
    return result
