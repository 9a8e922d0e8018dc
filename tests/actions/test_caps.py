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


@pytest.mark.parametrize("peaks", [1, 2, 3])
@pytest.mark.parametrize("usual_mw", [0.0, 0.05])
def test_a_plant_that_rarely_runs_is_capped_and_no_load_is_shed(peaks, usual_mw):
    net = nets.case33bw("day")
    net.load[["p_mw", "q_mvar"]] *= 0.2
    net.sgen["p_mw"] = usual_mw
    errors = np.where(np.arange(100) < peaks, 2.4, -usual_mw / 10)
    result = nets.solve(net, pd.DataFrame({"sgen.0": errors, "sgen.3": errors}), curtailment="cap")
    assert result.optimal
    assert result.shed_mwh == 0
    assert 0 < result.curtailed_mwh < 2 * 2.4 * peaks / 100  # less than the whole peaks


def _homes_back_from_holiday():
    """Two homes at the end of a line, with forecasts far below what they draw. Only the second hour is tight."""
    net, errors = nets.chain([0.001, 0.4]), np.linspace(-0.001, 1.1, 50)
    samples = pd.concat({hour: pd.DataFrame({"load.0": size * errors}) for hour, size in enumerate([0.2, 1.0])})
    profiles = pd.DataFrame({"load.0": [0.001, 0.001], "load.1": [0.1, 0.4]})
    return net, samples, profiles, profiles.sum().to_numpy() + np.array([1.2 * errors.mean(), 0])


def test_a_capped_loss_is_a_share_of_the_expected_demand():
    net, samples, profiles, expected_mwh = _homes_back_from_holiday()
    net.load["max_shed_ratio"] = [0.05, 1.0]
    net.load["shed_price_per_mwh"] = [100.0, 9000.0]
    result = nets.solve(net, samples, profiles=profiles, shedding="cap")
    losses = result.losses.set_index("index").sort_index()
    np.testing.assert_allclose(losses.lost_share, losses.lost_mwh / expected_mwh)
    assert result.shed_ratio.iloc[1, 0] == pytest.approx(0.05)
    assert result.shed_mw.iloc[1, 0] == pytest.approx(0.05 * (0.001 + samples["load.0"][1].mean()))


def test_equal_allocation_evens_out_the_shares_that_are_reported():
    net, samples, profiles, _ = _homes_back_from_holiday()
    shares = nets.solve(net, samples, profiles=profiles, shedding="cap", allocation="equal").losses.lost_share
    assert 0 < shares[0] < 1
    assert shares[1] == pytest.approx(shares[0], rel=0.02)
