"""Running gens and sgens before shedding, against the reference value and `runopp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_drcc
from tests import nets


@pytest.fixture
def standby(evening):
    for bus, price in ((13, 150), (30, 200)):
        unit = pp.create_sgen(evening, bus, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=1.0)
        pp.create_poly_cost(evening, unit, "sgen", price)
    return evening


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_the_reference_value(standby, solver, tmp_path):
    result = nets.deterministic(standby, redispatch=True, solver=solver)
    assert result.cost == pytest.approx(589.15, rel=1e-4)
    assert result.sgen_p_mw.loc[0, [4, 5]].tolist() == pytest.approx([1, 0.815], abs=2e-3)
    assert result.orders.query("order == 'active_power'")["index"].tolist() == [4, 5]
    assert "MWh from sgen 4, 5" in repr(result)
    pp_drcc.save_schedule(result, tmp_path)
    loaded = pp_drcc.load_schedule(tmp_path)
    pd.testing.assert_frame_equal(loaded.orders, result.orders)
    assert pp_drcc.validate(standby, loaded, relative_std=0.0, n_samples=2).expected_cost == pytest.approx(result.cost)


def test_epsilon_holds_on_fresh_errors(standby):
    result = pp_drcc.drcc_opf(standby, redispatch=True)
    assert 0.003 < pp_drcc.validate(standby, result).violations["rate"].max() < 0.05


def with_units(name):
    if name == "case33bw":
        net, buses, size = nets.case33bw("evening"), (13, 30, 24), 2.0
    else:
        net, buses, size = pn.create_cigre_network_mv(), (5, 10, 14), 4.0
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.load["max_shed_ratio"], net.sgen["max_curtailment_ratio"] = 0.0, 0.0
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, 0, "ext_grid", 90)
    for bus, price in zip(buses, (100, 120, 60), strict=True):
        unit = pp.create_sgen(
            net, bus, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=size, min_q_mvar=0.0, max_q_mvar=0.0
        )
        pp.create_poly_cost(net, unit, "sgen", price, cp0_eur=5, cp2_eur_per_mw2=40 / size)
    net.sgen["controllable"] = net.sgen["controllable"].fillna(False).astype(bool)
    return net


@pytest.mark.parametrize("name", ["case33bw", "cigre"])
def test_quadratic_costs_give_the_cost_of_runopp(name):
    net = with_units(name)
    judge = copy.deepcopy(net)
    pp.runopp(judge, calculate_voltage_angles=False, numba=False)
    result = nets.deterministic(net, redispatch=True)
    assert result.cost == pytest.approx(judge.res_cost, rel=5e-4)
    np.testing.assert_allclose(net.res_sgen.p_mw, judge.res_sgen.p_mw, atol=0.1)


def test_a_gen_with_a_piecewise_cost_runs_while_it_is_cheaper_than_buying():
    net = nets.chain([0.1, 0.1])
    pp.create_gen(net, 1, 0.0, vm_pu=1.0, controllable=True, min_p_mw=0.01, max_p_mw=0.15)
    pp.create_pwl_cost(net, 0, "gen", [[0, 0.05, 20], [0.05, 0.12, 60], [0.12, 0.15, 200]])
    result = nets.deterministic(net, redispatch=True, buy_price=[10, 40, 90], sell_price=0)
    assert result.gen_p_mw[0].tolist() == pytest.approx([0.01, 0.05, 0.12], abs=1e-6)
    applied = result.apply(net)
    pp.runpp(applied, numba=False)
    assert result.by_period["cost"].iloc[-1] == pytest.approx(1 + 4.2 + 90 * applied.res_ext_grid.p_mw[0], rel=1e-6)


@pytest.mark.filterwarnings("ignore:Not honoured", "ignore:.*reactive power is not dispatched")
def test_a_costly_or_infeasible_case_names_the_units(standby):
    assert "redispatch=True, which could run sgen 4, 5" in repr(nets.deterministic(standby))
    standby.load["max_shed_ratio"] = 0.0
    with pytest.raises(pp_drcc.InfeasibleError, match="redispatch=True, which could run sgen 4, 5"):
        nets.deterministic(standby)
    standby.sgen["max_p_mw"] = 0.2
    with pytest.raises(pp_drcc.InfeasibleError, match=r"raise max_p_mw of sgen [45]"):
        nets.deterministic(standby, redispatch=True)


def test_bad_units_are_refused_by_name(standby):
    with pytest.raises(pp_drcc.InputError, match="sgen 5: it is redispatched, so it has no forecast error"):
        pp_drcc.drcc_opf(standby, pd.DataFrame({"sgen.5": [0.1, -0.1]}), redispatch=True)
    standby.poly_cost.loc[standby.poly_cost.element == 5, "cp2_eur_per_mw2"] = -1.0
    with pytest.raises(pp_drcc.InputError, match="sgen 5: its cost is not convex"):
        pp_drcc.drcc_opf(standby, redispatch=True)
    standby.poly_cost = standby.poly_cost[standby.poly_cost.element != 5]
    pp.create_pwl_cost(standby, 5, "sgen", [[0, 0.5, 200], [0.5, 1, 100]])
    with pytest.raises(pp_drcc.InputError, match="sgen 5: its cost is not convex"):
        pp_drcc.drcc_opf(standby, redispatch=True)
    standby.sgen.loc[4, "max_p_mw"] = np.nan
    with pytest.raises(pp_drcc.InputError, match="sgen 4: redispatch needs its min_p_mw and max_p_mw"):
        pp_drcc.drcc_opf(standby, redispatch=True)


def test_a_unit_keeps_its_rating_in_both_directions_or_warns():
    net = nets.chain([-2.2])
    pp.create_sgen(net, 1, 0.0, sn_mva=1.0, controllable=True, min_p_mw=-0.8, max_p_mw=0.2)
    pp.create_poly_cost(net, 0, "sgen", 10)
    nets.deterministic(net, redispatch=True)
    assert net.res_sgen.q_mvar[0] < -0.1
    assert np.hypot(*net.res_sgen.iloc[0]) < 1 + 1e-6
    net.load["p_mw"], net.sgen["max_p_mw"] = 0.1, 1.5
    with pytest.warns(pp_drcc.DrccWarning, match="sgen 0: it may be redispatched beyond its sn_mva"):
        pp_drcc.drcc_opf(net, redispatch=True)
    net.poly_cost = net.poly_cost.iloc[:0]
    nets.deterministic(net)
    assert "res_drcc_gen" not in net


def test_a_slack_gen_has_no_set_point():
    net = nets.chain([0.5])
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 7.0, slack=True)
    result = nets.deterministic(net, redispatch=True)
    assert np.isnan([result.gen_p_mw.iloc[0, 0], net.res_drcc_gen.p_mw[0]]).all()
    assert net.res_gen.p_mw[0] == pytest.approx(0.5, rel=0.05)
