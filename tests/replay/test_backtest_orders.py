"""The orders, devices and controllers in a backtest."""

import numpy as np
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_drcc
from tests import nets
from tests.actions import judges, studies


def history(net):
    """Thirty days of two periods, in which the last day turns out well above and well below its forecast."""
    times = pd.date_range("2026-03-01", periods=60, freq="12h")
    forecast = pd.DataFrame([judges.forecast_of(net)] * 60, times)
    factors = np.random.default_rng(0).normal(1, 0.1, forecast.shape)
    factors[-2:] = [[1.3], [0.9]]
    return forecast, forecast * factors


def replay(net, methods, **options):
    return pp_drcc.backtest(net, *history(net), start="2026-03-30", methods=methods, n_samples=50, **options)


@pytest.mark.parametrize("kind", ["cap", "steps", "switch", "tap", "switching", "controller", "import"])
def test_a_day_is_what_its_orders_give_in_runpp(kind):
    if kind == "controller":
        net, options = judges.substation(controllable=False), {"run_control": True}
        DiscreteTapControl(net, 0, 0.99, 1.01)
    elif kind == "import":
        net, options = judges.feeder(), {"max_import_mw": 0.6, "allocation": "equal"}
    else:
        net, options, _ = studies.one_of(kind)
    forecast, actual = history(net)
    record = replay(net, ["moment"], **options).by_period.loc["moment"]
    samples = pp_drcc.samples_from_history(forecast, actual, forecast[-2:], n_samples=50)
    orders = nets.solve(net, samples, profiles=forecast[-2:], method="moment", **options).orders
    for period, row in record.iterrows():
        sent = judges.send(net, orders[orders.period == period], actual.loc[period])
        solved, wanted = judges.flow(sent, run_control=kind == "controller"), actual.loc[period].filter(like="load")
        within_import = solved.res_ext_grid.p_mw[0] <= options.get("max_import_mw", np.inf)
        assert row.violated != (judges.holds(solved) and within_import)
        assert row.acts == (orders.period == period).any()
        assert row.min_vm_pu == pytest.approx(solved.res_bus.vm_pu.min(), abs=1e-4)
        assert row.shed_mw == pytest.approx(wanted.sum() - solved.res_load.p_mw.sum(), abs=2e-3)
        assert row.cost == pytest.approx(12 * judges.hourly_cost(solved, wanted.to_numpy()), rel=2e-3)


@pytest.mark.parametrize("order", ["share", "cap", "switch"])
def test_perfect_foresight_is_the_deterministic_schedule_of_what_happened(order):
    net = judges.feeder()
    summary = replay(net, ["perfect_foresight"], shedding=order).summary.loc["perfect_foresight"]
    known = nets.deterministic(net, profiles=history(net)[1][-2:], shedding=order)
    assert summary.violation_rate == 0
    assert (summary.shed_mwh, summary.cost) == pytest.approx((known.shed_mwh, known.cost), rel=1e-3)


def test_load_that_no_layout_reaches_gets_its_warning():
    net = judges.ring()
    net.line.loc[1, ["in_service", "controllable"]] = False
    assert replay(net, ["deterministic"]).summary.failed_periods.sum() == 0
    net.line.loc[2, ["in_service", "controllable"]] = False
    with pytest.warns(pp_drcc.DrccWarning, match=r"Unserved.*load 1 \("):
        replay(net, ["deterministic"])
