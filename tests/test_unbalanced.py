"""Whole calls under `unbalanced=True`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.reference_grids import european
from tests.unbalanced_nets import runpp_3ph, street, voltages

pytestmark = pytest.mark.filterwarnings("ignore:Under AC power flow all limits")


@pytest.fixture(scope="module", params=["evening", "noon"])
def feeder(request):
    return request.param, european(request.param)


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_the_reference_values_of_the_european_feeder(feeder, solver):
    when, net = feeder
    cut_mw, cost = {"evening": (0.017963, 11.7567), "noon": (0.031067, -8.0484)}[when]
    result = pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True, solver=solver)
    assert result.shed_mwh + result.curtailed_mwh == pytest.approx(cut_mw, rel=1e-3)
    assert result.cost == pytest.approx(cost, abs=2e-3)
    assert set(result.binding["phase"]) <= set("abc")
    assert voltages(net).min() > 0.95 - 1e-6
    assert voltages(net).max() < 1.05 + 1e-6


@pytest.mark.filterwarnings("ignore:Zero-sequence data is missing")
def test_a_balanced_net_gives_the_balanced_schedule(evening):
    balanced, unbalanced = (pp_drcc.drcc_opf(evening, method="moment", unbalanced=own) for own in (False, True))
    assert unbalanced.cost == pytest.approx(balanced.cost, abs=balanced.gap + unbalanced.gap)
    assert unbalanced.shed_mwh == pytest.approx(balanced.shed_mwh, rel=2e-3)
    tightened = [pp_drcc.drcc_opf(evening, unbalanced=own).shed_mwh for own in (False, True)]
    assert tightened[1] == pytest.approx(tightened[0], rel=2e-3)  # under kde each search finds its own back-offs
    exact = [pp_drcc.drcc_opf(evening, method="deterministic", unbalanced=own).shed_mw for own in (False, True)]
    np.testing.assert_allclose(*exact, atol=1e-5)
    assert set(balanced.binding["phase"]) == {""}


def test_a_balanced_call_on_single_phase_homes_names_the_argument():
    with pytest.warns(pp_drcc.DrccWarning, match=r"load \d.*Pass unbalanced=True"):
        pp_drcc.drcc_opf(street(0))


def test_unbalance_is_a_chance_constraint():
    net = street(3, kw=8)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    net.bus["max_unbalance_percent"] = limit = round(0.6 * runpp_3ph(net).res_bus_3ph.unbalance_percent.max(), 3)
    exact = pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True)
    assert runpp_3ph(exact.apply(net), prepared=True).res_bus_3ph.unbalance_percent.max() == pytest.approx(
        limit, rel=1e-3
    )
    result = pp_drcc.drcc_opf(net, unbalanced=True)
    assert result.binding[["limit", "value"]].drop_duplicates().values.tolist() == [["max_unbalance_percent", limit]]
    assert 0.002 < pp_drcc.validate(net, result).violations["rate"].max() < 0.05


def test_validate_counts_what_a_loop_of_runpp_3ph_finds():
    net = street(2, kw=12, extras=True)
    result = pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True)
    errors = np.random.default_rng(0).normal(0, 0.2, (8, len(net.load))) * net.load.p_mw.values
    found = pp_drcc.validate(net, result, pd.DataFrame(errors, columns=[f"load.{k}" for k in net.load.index]))
    below = np.zeros((len(net.bus), 3))
    for row in errors:
        case = copy.deepcopy(net)
        case.load = net.load.assign(
            scaling=(1 + row / net.load.p_mw) * (1 - result.shed_ratio.iloc[0][net.load.index].astype(float))
        )
        applied = result.apply(net)
        for table in ("asymmetric_load", "asymmetric_sgen"):
            case[table] = applied[table].loc[net[table].index]
        case.sgen = net.sgen.assign(scaling=1 - result.curtailment_ratio.iloc[0][net.sgen.index].astype(float))
        below += voltages(runpp_3ph(case)) < 0.95 - 1e-6
    counted = np.zeros(below.shape)
    for row in found.violations.query("limit == 'min_vm_pu'").to_dict("records"):
        counted[row["index"], "abc".index(row["phase"])] = 8 * row["rate"]
    assert below.any()
    np.testing.assert_array_equal(counted, below)


@pytest.mark.parametrize("order", ["share", "cap", "switch"])
def test_each_order_holds_with_a_tap_a_battery_and_asymmetric_elements_and_is_saved(order, tmp_path):
    net = street(4, kw=12, extras=True, delta=True)
    net.trafo["controllable"] = True
    net.storage = net.storage.assign(controllable=True, min_p_mw=-0.003, max_p_mw=0.003, soc_percent=50.0)
    net.bus["min_vm_pu"] = 0.98
    profiles = pd.DataFrame({"asymmetric_load.0": [0.01, 0.06], "load.0": [0.002, 0.03]})
    result = pp_drcc.drcc_opf(net, profiles=profiles, shedding=order, unbalanced=True, reliability=0.9)
    assert result.shed_mwh > 0
    assert "asymmetric_load.0" in result.shed_mw
    np.testing.assert_allclose(voltages(runpp_3ph(result.apply(net), prepared=True)), voltages(net), atol=1e-6)
    pp_drcc.save_schedule(result, tmp_path)
    loaded = pp_drcc.load_schedule(tmp_path)
    pd.testing.assert_frame_equal(loaded.orders, result.orders)
    assert pp_drcc.validate(net, loaded).reliability == pp_drcc.validate(net, result).reliability > 0.89


def test_switching_closes_a_tie_that_relieves_one_phase():
    net = street(0, buses=8, homes=2)
    net.line["from_bus"], net.line["to_bus"] = np.arange(1, 8), np.arange(2, 9)
    net.line["controllable"] = True
    net.line.loc[7] = net.line.loc[0].to_dict() | {"to_bus": 8, "in_service": False}
    pp.create_load(net, 8, 0.03, phases="a")
    result = pp_drcc.drcc_opf(net, unbalanced=True)
    assert result.line_in_service.iloc[0][7]
    np.testing.assert_allclose(voltages(runpp_3ph(result.apply(net), prepared=True)), voltages(net), atol=1e-6)
    net.line["controllable"] = False
    assert result.shed_mwh < pp_drcc.drcc_opf(net, unbalanced=True).shed_mwh - 0.005


def test_an_infeasible_street_names_the_phase():
    net = street(0)
    pp.create_load(net, 12, 0.06, phases="c", max_shed_ratio=0.0)
    with pytest.raises(pp_drcc.InfeasibleError, match="on phase c") as caught:
        pp_drcc.drcc_opf(net, unbalanced=True)
    assert "raise max_shed_ratio of load 6" in caught.value.violations["remedy"][0]


@pytest.mark.filterwarnings("ignore:Zero-sequence data is missing")
def test_an_asymmetric_element_keeps_its_phases_without_power():
    night = pd.DataFrame({"asymmetric_sgen.0": [0.01, 0.0]})
    lateral = nets.chain([0.1, 0.0])
    lateral.line["phases"], lateral.load["in_service"] = ["abc", "b"], [True, False]
    pp.create_asymmetric_sgen(lateral, 2, p_b_mw=0.01)
    nets.deterministic(lateral, profiles=night, unbalanced=True)
    assert not lateral.res_asymmetric_sgen_3ph.to_numpy().any()

    idle, same = nets.chain([0.1]), nets.chain([0.1])
    pp.create_asymmetric_sgen(idle, 1, type="delta", phases="ab")
    pp.create_sgen(same, 1, 0.01, type="delta", phases="ab")
    nets.deterministic(idle, profiles=night[:1], unbalanced=True)
    nets.deterministic(same, unbalanced=True)
    np.testing.assert_allclose(voltages(idle), voltages(same), atol=1e-9)
