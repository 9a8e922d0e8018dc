"""Storage, and the reactive power of inverters."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import pp_drcc
from tests import nets


def lost(result):
    return result.shed_mwh + result.curtailed_mwh


def assert_energy_closes(net, result, efficiency=0.95):
    p_mw, start = result.storage_p_mw, net.storage.soc_percent / 100 * net.storage.max_e_mwh
    stored = start + result.period_hours * (efficiency * p_mw.clip(lower=0) + p_mw.clip(upper=0) / efficiency).cumsum()
    np.testing.assert_allclose(result.storage_e_mwh, stored, atol=1e-9)
    assert (stored >= net.storage.min_e_mwh - 1e-6).all(axis=None)
    assert (stored <= net.storage.max_e_mwh + 1e-6).all(axis=None)
    assert (p_mw.abs() <= net.storage.max_p_mw + 1e-9).all(axis=None)
    return stored.iloc[-1] - start


def test_a_battery_and_inverters_each_lower_cost_and_lost_energy(day):
    net, profiles = day
    plain = pp_drcc.drcc_opf(net, profiles=profiles)
    battery, inverters = nets.with_battery(copy.deepcopy(net), 32), copy.deepcopy(net)
    inverters.sgen["controllable"] = True
    for flexible in (inverters, battery):
        result = pp_drcc.drcc_opf(flexible, profiles=profiles)
        assert result.cost < plain.cost - 50
        assert lost(result) < 0.7 * lost(plain)
        assert result.gap <= 1e-3 * result.action_cost
        assert pp_drcc.validate(flexible, result, n_samples=2000).reliability >= 0.95
    assert (assert_energy_closes(battery, result) >= -1e-6).all()


def one_piece(load_mw, price, hours):
    """The least cost of the test's net by LinDistFlow, trying every choice of charging or discharging."""
    count, costs = len(load_mw), []
    eye, running = np.eye(count), hours * np.tril(np.ones((count, count)))
    demand = np.hstack([-eye, eye, -eye])  # of shed, charge and discharge
    energy = np.hstack([0 * eye, 0.9 * running, -running / 0.9])
    rows = np.vstack([demand, energy, -energy, -energy[-1:]])
    bounds = np.r_[0.05 / 0.04 - load_mw, np.full(count, 0.3), np.full(count, 0.2), 0]
    for charging in itertools.product([0, 1], repeat=count):
        upper = np.r_[load_mw, 0.4 * np.array(charging), 0.4 * (1 - np.array(charging))]
        solved = linprog(
            price @ demand + np.r_[np.full(count, 300), np.zeros(2 * count)],
            rows,
            bounds,
            bounds=np.c_[0 * upper, upper],
        )
        costs.append(hours * (solved.fun + price @ load_mw))
    return min(costs)


@pytest.mark.parametrize("price", [[30, 90, 200, 60, 80], [-50, -60, -40, -55, 20]], ids=["positive", "negative"])
@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_a_small_day_matches_a_one_piece_model(price, solver):
    load_mw, price = np.array([0.5, 1.0, 1.8, 0.6, 1.3]), np.array(price, float)
    net = nets.with_battery(
        nets.chain([1.0]), 1, max_e_mwh=0.6, min_e_mwh=0.1, min_p_mw=-0.4, max_p_mw=0.4, efficiency_percent=90.0
    )
    options = {"buy_price": price, "sell_price": price, "period_hours": 0.5, "formulation": "paper", "solver": solver}
    result = nets.deterministic(net, profiles=pd.DataFrame({"load.0": load_mw}), **options)
    assert result.cost == pytest.approx(one_piece(load_mw, price, 0.5), abs=1e-3)
    assert (assert_energy_closes(net, result, 0.9) >= -1e-6).all()


def test_negative_prices_burn_no_energy_under_ac(day):
    net, profiles = day
    result = nets.solve(nets.with_battery(net), profiles=profiles.iloc[:8], buy_price=-20)
    assert (assert_energy_closes(net, result) >= -1e-6).all()
    assert result.storage_e_mwh.iloc[-1, 0] == pytest.approx(2.0)


def test_storage_may_end_emptier_if_the_user_says_so():
    net = nets.with_battery(nets.chain([1.0]), 1)
    assert nets.deterministic(net).storage_p_mw.iloc[0, 0] == pytest.approx(0, abs=1e-9)
    net.storage["min_final_soc_percent"] = 40.0
    assert nets.deterministic(net).storage_p_mw.iloc[0, 0] == pytest.approx(-0.2 * 0.95)


def test_storage_with_nan_in_controllable_keeps_its_power():
    net = nets.with_battery(nets.chain([0.5]), 1)
    net.storage["controllable"], net.storage["p_mw"] = np.nan, 0.1
    assert nets.deterministic(net).storage_p_mw.iloc[0, 0] == 0.1


def inverter(load_mw, **columns):
    net = nets.chain([load_mw])
    pp.create_sgen(net, 1, 0.3, controllable=True, **columns)
    return net


def test_an_inverter_gives_only_what_a_limit_needs():
    idle = inverter(0.5, sn_mva=1.0)
    idle.load["q_mvar"] = 0.5
    assert nets.solve(idle).sgen_q_mvar.iloc[0, 0] == 0
    net = inverter(1.7, sn_mva=1.0)
    result = nets.deterministic(net)
    assert result.shed_mwh == 0
    assert 0 < result.sgen_q_mvar.iloc[0, 0] < 0.9
    assert net.res_bus.vm_pu[1] == pytest.approx(0.95, abs=1e-5)


@pytest.mark.parametrize(("columns", "most"), [({"sn_mva": 0.5}, 0.4), ({"min_q_mvar": -1.0, "max_q_mvar": 0.2}, 0.2)])
def test_an_inverter_stays_within_its_bounds(columns, most):
    result = nets.deterministic(inverter(3.0, **columns))
    assert (result.sgen_q_mvar.iloc[0, 0], result.curtailed_mwh) == pytest.approx((most, 0), abs=1e-6)


def test_curtailment_frees_reactive_power_within_the_rating():
    net = nets.chain([0.0], r_ohm=2.0, x_ohm=4.0)
    pp.create_sgen(net, 1, 4.0, sn_mva=4.0, controllable=True)
    result = nets.deterministic(net)
    assert 0.998 * 4 <= np.hypot(*net.res_sgen.loc[0, ["p_mw", "q_mvar"]]) <= 4 + 1e-9
    assert result.sgen_q_mvar.iloc[0, 0] < 0
    assert 0 < result.curtailed_mwh < 0.1
