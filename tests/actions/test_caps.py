import numpy as np
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.actions import judges


@pytest.mark.parametrize(("sunny", "table"), [(False, "load"), (True, "sgen")])
def test_a_cap_loses_its_expected_excess_and_less_than_a_share(sunny, table):
    net = judges.feeder(sunny)
    samples = nets.gaussian(net, 200)
    shares = nets.solve(net, samples)
    result = nets.solve(net, samples, shedding="cap", curtailment="cap")
    caps, lost = (result.sgen_cap_mw, result.curtailed_mw) if sunny else (result.load_cap_mw, result.shed_mw)
    powers = net[table].p_mw.to_numpy() + samples.filter(like=table).to_numpy()
    np.testing.assert_allclose(lost.iloc[0], np.fmax(powers - caps.to_numpy(), 0).mean(axis=0), atol=1e-9)
    assert 0 < result.shed_mwh + result.curtailed_mwh < shares.shed_mwh + shares.curtailed_mwh
    np.testing.assert_allclose(net[f"res_{table}"].p_mw, np.fmin(net[table].p_mw, caps.iloc[0]), atol=1e-9)
    assert pp_drcc.validate(net, result).violations.rate.max() <= 0.05


def test_a_cap_above_the_forecast_leaves_the_forecast_flow_alone():
    net = nets.chain([1.05])  # the line carries 1.18 MW
    result = nets.solve(net, shedding="cap")
    assert 1.05 < result.load_cap_mw.iloc[0, 0] < 1.19
    assert result.shed_mwh > 0
    assert net.res_load.p_mw[0] == result.apply(net).load.p_mw[0] == 1.05


def test_without_errors_a_cap_is_what_a_share_leaves():
    net = judges.feeder()
    shares, caps = nets.deterministic(net), nets.deterministic(net, shedding="cap")
    assert caps.cost == pytest.approx(shares.cost, rel=1e-4)
    left = (net.load.p_mw - shares.shed_mw).where(shares.shed_mw > 0)
    np.testing.assert_allclose(caps.load_cap_mw, left, atol=1e-3)


@pytest.mark.parametrize("method", ["deterministic", "kde"])
def test_no_cap_is_below_its_floor(method):
    net = judges.feeder()
    net.load["min_p_mw"] = [np.nan, 0.0042, 0.2]
    result = nets.solve(net, method=method, shedding="cap")
    assert result.load_cap_mw.iloc[0, 2] == pytest.approx(0.2)
    assert result.load_cap_mw.iloc[0, 1] >= 0.0042


def test_floors_that_leave_too_much_are_named():
    net = judges.feeder()
    net.load["min_p_mw"] = 0.39
    with pytest.raises(pp_drcc.InfeasibleError, match="lower min_p_mw of load"):
        nets.deterministic(net, shedding="cap")
    net.load["min_p_mw"] = 0.1
    nets.assert_safe(net, nets.deterministic(net, shedding="cap"))


@pytest.mark.parametrize("steps", ["0 0.3 0.6", "0.6; 0; 0.3", "0, 0.3, 0.6", [0, 0.3, 0.6]])
def test_a_stepped_plant_gets_only_its_steps(steps):
    net = judges.feeder(sunny=True)
    net.sgen["cap_steps"] = pd.Series([steps, steps])
    caps = nets.solve(net, curtailment="cap").orders
    assert len(caps)
    assert set(caps.value * caps.unit.map({"kW": 1, "MW": 1000})) <= {0, 450, 900}


def test_steps_that_leave_too_much_are_named():
    net = judges.feeder(sunny=True)
    net.sgen["cap_steps"] = "0.7"
    with pytest.raises(pp_drcc.InfeasibleError, match="add a lower step to cap_steps of sgen"):
        nets.deterministic(net, curtailment="cap")
    net.sgen["cap_steps"] = "0.3 0.7"
    nets.assert_safe(net, nets.deterministic(net, curtailment="cap"))


def test_an_order_is_never_rounded_below_its_floor_or_off_its_step():
    net = judges.feeder(sunny=True)
    net.sgen = net.sgen.assign(sn_mva=1.2345, cap_steps=["0.3", None], min_p_mw=[np.nan, 1.0123])
    result = nets.deterministic(net, curtailment="cap")
    assert result.orders.value.tolist() == [370.35]
    net = judges.feeder()
    net.load["min_p_mw"] = [np.nan, np.nan, 0.212345]
    assert nets.deterministic(net, shedding="cap").orders.value.iloc[-1] == 212.345


@pytest.mark.parametrize("beyond", [1e-4, 1e-3, 1e-2])
def test_a_limit_that_is_barely_passed_gets_caps_that_lose_next_to_nothing(noon, beyond):
    noon.bus["min_vm_pu"], noon.bus["max_vm_pu"] = 0.7, 1.2
    nets.solve(noon, curtailment="cap")
    bus = noon.res_drcc_bus.vm_high_pu.idxmax()
    noon.bus.loc[bus, "max_vm_pu"] = 1.2 - noon.res_drcc_bus.margin_pu[bus] - beyond / 100
    result = nets.solve(noon, curtailment="cap")
    assert result.optimal
    assert 0 < result.curtailed_mwh < 0.01
    assert result.iterations < 40
