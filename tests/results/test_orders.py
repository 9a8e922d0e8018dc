"""`result.orders`, applied as written to `runpp`, and all features together."""

import numpy as np
import pandas as pd
import pytest

import pp_drcc
from pp_drcc.actions import rounding
from tests import nets
from tests.actions import judges, studies


@pytest.mark.parametrize("kind", studies.KINDS)
def test_validate_agrees_with_runpp_under_the_orders_as_written(kind):
    net, options, expected = studies.one_of(kind)
    result = nets.solve(net, **options)
    orders, errors = result.orders, 2.5 * nets.gaussian(net, 10, seed=1)
    assert list(orders) == ["period", "element", "index", "name", "order", "value", "unit"]
    assert expected in set(zip(orders.element, orders.order, strict=True))
    cases = pd.concat([errors] * len(result.periods), keys=result.periods)
    found = pp_drcc.validate(net, result, cases).by_period.iloc[0]
    judged = judges.judge(net, orders[orders.period == result.periods[0]], errors)
    assert found.reliability == judged.holds.mean()
    assert found.expected_cost == pytest.approx(judged.cost.mean(), abs=1e-3 * judged.cost.abs().max())


@pytest.mark.parametrize("order", ["share", "cap", "switch"])
@pytest.mark.parametrize("sunny", [False, True])
def test_orders_are_short_safe_and_only_for_what_is_cut(order, sunny):
    net = judges.feeder(sunny)
    result = nets.deterministic(net, shedding=order, curtailment=order)
    table, lost = ("sgen", result.curtailed_mw) if sunny else ("load", result.shed_mw)
    assert result.orders[["element", "index"]].values.tolist() == [[table, k] for k in lost.columns[lost.iloc[0] > 0]]
    assert all(len(f"{value:.12g}") <= 5 for value in result.orders.value)
    sent, exact = judges.send(net, result.orders), result.apply(net)
    assert (exact[table].p_mw - sent[table].p_mw).between(-1e-12, 1e-3).all()
    assert judges.holds(judges.flow(sent))


def test_a_grid_within_its_limits_gets_no_order():
    net = studies.everything()
    net.load["scaling"] = net.sgen["scaling"] = 0.05
    assert nets.solve(net).orders.empty


def test_rounding_goes_to_its_side_and_keeps_round_numbers():
    for value in 10 ** np.random.default_rng(0).uniform(-5, 4, 300):
        room = max(1e-3 * value, 1e-3)
        assert value - room <= rounding.down(value) <= value <= rounding.up(value) <= value + room
    assert (rounding.down(0.3 * 3), rounding.up(0.1 * 3)) == (0.9, 0.3)
    assert rounding.readable(0.0042, "MW", rounding.down) == (4.2, "kW")


@pytest.mark.parametrize("risk", [{}, {"method": "moment"}, {"method": "deterministic"}, {"reliability": 0.9}], ids=str)
@pytest.mark.parametrize("order", ["share", "cap", "switch"])
def test_each_order_works_over_periods_with_storage_and_an_inverter(order, risk, tmp_path):
    net = nets.with_battery(judges.feeder(), 3, min_p_mw=-0.05, max_p_mw=0.05)
    net.sgen = net.sgen.assign(controllable=True, min_q_mvar=-0.02, max_q_mvar=0.02, q_mvar=0.0)
    profiles = pd.DataFrame({"sgen.0": [0.05, 1.2], "sgen.1": [0.05, 1.3]})
    result = nets.solve(net, profiles=profiles, buy_price=[150, 60], shedding=order, curtailment=order, **risk)
    assert result.optimal
    assert {("load", order), ("sgen", order), ("storage", "active_power")} <= set(
        zip(result.orders.element, result.orders.order, strict=True)
    )
    for period in result.periods:
        nets.assert_safe(net, result, period)
    found = pp_drcc.validate(net, result, n_samples=2000)
    if risk.get("method") != "deterministic":
        assert found.reliability >= risk.get("reliability", 0.95)
    pp_drcc.save_schedule(result, tmp_path)
    loaded = pp_drcc.load_schedule(tmp_path)
    pd.testing.assert_frame_equal(loaded.orders, result.orders)
    np.testing.assert_allclose(pp_drcc.validate(net, loaded, n_samples=2000).by_period, found.by_period)
