"""Prices, optional columns, and the complaints that pandapower's own OPF draws."""

import numpy as np
import pandapower as pp
import pytest

import pp_drcc
from tests import nets


def served_at_limit(vm_pu=0.95, r=0.04, x=0.02):
    """The MW at unit power factor behind one line at which its end has `vm_pu`: (V^2 + rP)^2 + (xP)^2 = V^2."""
    return np.roots([r**2 + x**2, 2 * r * vm_pu**2, vm_pu**4 - vm_pu**2]).max()


def two_loads():
    net = nets.chain([1.0])
    pp.create_load(net, 1, 1.0)
    return net


def test_one_load_is_shed_to_the_closed_form():
    assert nets.deterministic(nets.chain([2.0])).shed_mwh == pytest.approx(2 - served_at_limit(), abs=1e-5)


def test_a_grid_within_its_limits_is_left_alone():
    net = nets.chain([0.2, 0.1])
    pp.create_sgen(net, 2, 0.1)
    net.load["controllable"] = True
    result = pp_drcc.drcc_opf(net)
    assert (result.shed_mwh, result.curtailed_mwh, len(result.binding)) == (0, 0, 0)


def test_a_protected_load_is_spared():
    net = two_loads()
    net.load["max_shed_ratio"] = [0.0, np.nan]
    np.testing.assert_allclose(nets.deterministic(net).shed_mw.iloc[0], [0, 2 - served_at_limit()], atol=1e-5)


def test_the_cheaper_load_goes_first_up_to_its_share():
    net = two_loads()
    net.load["shed_price_per_mwh"], net.load["max_shed_ratio"] = [np.nan, 150.0], [1.0, 0.5]
    np.testing.assert_allclose(nets.deterministic(net).shed_mw.iloc[0], [1.5 - served_at_limit(), 0.5], atol=1e-5)


def test_curtailment_follows_its_prices_and_bounds():
    net = nets.chain([0.0])
    pp.create_sgens(net, [1, 1, 1], 1.0, curtailment_price_per_mwh=[50.0, 0.0, 10.0], max_curtailment_ratio=[1, 0.8, 1])
    ratio = nets.deterministic(net).curtailment_ratio.iloc[0]
    assert (ratio[0], ratio[1]) == (0, 0.8)
    assert 0 < ratio[2] < 1


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_equal_curtailment_costs_share_evenly(solver):
    net = nets.chain([0.0])
    pp.create_sgens(net, [1, 1], [1.0, 2.0])
    result = nets.deterministic(net, solver=solver)
    assert result.curtailment_ratio.iloc[0, 0] == pytest.approx(result.curtailment_ratio.iloc[0, 1])
    assert net.res_bus.vm_pu[1] == pytest.approx(1.05, abs=1e-6)


def test_a_second_call_gives_the_same_digits(evening):
    assert pp_drcc.drcc_opf(evening).shed_mw.equals(pp_drcc.drcc_opf(evening).shed_mw)


def test_scaling_is_part_of_the_forecast():
    net = nets.chain([0.5])
    net.load["scaling"] = 4.0
    assert nets.deterministic(net).shed_mwh == pytest.approx(2 - served_at_limit(), abs=1e-5)


def test_a_line_is_limited_by_its_current_and_not_by_mva():
    net = nets.chain([1.0], max_i_ka=0.05)
    net.line[["df", "parallel", "max_loading_percent"]] = [0.5, 2, 90.0]
    result = nets.deterministic(net)
    assert nets.runpp(result.apply(net)).res_line.i_ka[0] == pytest.approx(0.045, rel=1e-5)
    assert 1 - result.shed_mwh < 0.99 * np.sqrt(3) * 10 * 0.045


def test_the_tightest_limit_of_fused_buses_wins():
    net = nets.chain([2.0])
    pp.create_switch(net, 1, pp.create_bus(net, 10.0, index=7, min_vm_pu=0.97), "b")
    result = nets.deterministic(net)
    assert result.shed_mwh == pytest.approx(2 - served_at_limit(0.97), abs=1e-5)
    assert result.binding[["element", "index", "value"]].values.tolist() == [["bus", 7, 0.97]]


def test_disconnected_load_is_reported():
    net = nets.chain([0.2, 0.3])
    net.line.loc[1, "in_service"] = False
    with pytest.warns(pp_drcc.DrccWarning, match=r"Unserved.*load 1 \(up to 0.3 MW"):
        result = pp_drcc.drcc_opf(net)
    assert result.unserved_mw.iloc[0].tolist() == net.res_drcc_load.unserved_mw.tolist() == [0, 0.3]
    assert "0.3 MWh that no slack reaches" in repr(result)


@pytest.mark.parametrize("method", ["deterministic", "kde"])
def test_a_grid_whose_power_flow_diverges_gets_a_schedule(evening, method):
    evening.load["scaling"] = 6.0
    with pytest.raises(pp.LoadflowNotConverged):
        nets.runpp(evening)
    nets.assert_safe(evening, nets.solve(evening, method=method))


@pytest.mark.filterwarnings("ignore:The powers under")
@pytest.mark.parametrize(
    ("loads", "sgens", "method"), [(5, 10, "kde"), (5, 10, "deterministic"), (5, 100, "kde"), (0.2, 30, "kde")]
)
def test_generation_near_collapse_is_curtailed_and_not_called_infeasible(noon, loads, sgens, method):
    noon.load["scaling"], noon.sgen["scaling"] = loads, sgens
    result = nets.solve(noon, method=method)
    nets.assert_safe(noon, result)
    assert result.curtailed_mwh < 4.8 * sgens - 1  # the feeder can take well over 1 MW


def test_prices_come_from_the_arguments_then_poly_cost_then_the_defaults():
    net = nets.chain([0.5])
    bought = nets.runpp(net).res_ext_grid.p_mw[0]
    assert nets.deterministic(net).cost == pytest.approx(90 * bought)
    pp.create_poly_cost(net, 0, "ext_grid", 20.0)
    assert nets.deterministic(net).cost == pytest.approx(20 * bought)
    assert nets.deterministic(net, buy_price=-5, period_hours=0.25).cost == pytest.approx(-5 * 0.25 * bought)


def test_a_negative_sell_price_curtails_the_export():
    net = nets.chain([0.2])
    pp.create_sgen(net, 1, 0.5)
    # Losses then earn money, which is not convex: the end may be off by a fraction of them (3 kW here).
    assert nets.deterministic(net, sell_price=-10).curtailed_mwh == pytest.approx(0.3, abs=1e-3)


def test_a_buy_price_above_the_shed_price_warns():
    with pytest.warns(pp_drcc.DrccWarning, match="period 1, so load is shed for money alone"):
        result = nets.deterministic(nets.chain([0.2]), buy_price=[90, 400])
    assert result.shed_ratio[0].tolist() == [0, 1]


def test_costs_and_bounds_that_are_not_honoured_warn():
    net = nets.chain([0.2])
    net.ext_grid["max_p_mw"] = 0.1
    pp.create_poly_cost(net, 0, "ext_grid", 20.0, cp2_eur_per_mw2=1.0)
    with pytest.warns(pp_drcc.DrccWarning, match="max_p_mw of ext_grid 0; cp2_eur_per_mw2 of poly_cost 0"):
        pp_drcc.drcc_opf(net)


def test_a_net_with_nothing_to_decide_solves():
    net = nets.chain([0.2])
    net.load = net.load.iloc[:0]
    assert pp_drcc.drcc_opf(net).cost == pytest.approx(0, abs=1e-9)


def test_a_single_bus_solves():
    net = nets.empty()
    pp.create_ext_grid(net, pp.create_bus(net, 10.0))
    pp.create_load(net, 0, 2.0)
    assert nets.deterministic(net).cost == pytest.approx(180)
