"""A backtest from meter readings alone, and what a backtest says of the worst that happened."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from pp_drcc import samples_from_meters
from tests import nets
from tests.uncertainty.test_meters import readings

CAPS = {"shedding": "cap", "curtailment": "cap"}


@pytest.fixture
def setting():
    net = nets.chain([1.0])
    pp.create_load(net, 1, 0.1, scaling=0.1)
    pp.create_sgens(net, [1, 1], 1.0)
    return net, readings(30, "6h")


def replay(net, actual, start="2026-06-01", end="2026-06-01", **options):
    return pp_drcc.backtest(net, None, actual, start=start, end=end, methods=["kde"], n_samples=25, **options)


def test_a_day_is_what_the_public_calls_and_runpp_give(setting):
    net, actual = setting
    record = replay(net, actual).by_period.loc["kde"]
    profiles, samples = samples_from_meters(actual, "2026-06-01", 25)
    assert record.acts.any()
    for period, row in record.iterrows():
        result = nets.solve(net, samples.loc[[period]], profiles=profiles.loc[[period]], period_hours=6)
        error = (actual.loc[period] - profiles.loc[period]) * [1, 0.1, 1, 1]
        assert (6 * row.scheduled_shed_mw, row.orders) == pytest.approx((result.shed_mwh, len(result.orders)))
        assert row.min_vm_pu == pytest.approx(nets.runpp(nets.with_errors(net, result, error)).res_bus.vm_pu.min())


def test_no_reading_of_the_day_or_later_affects_its_orders(setting):
    net, actual = setting
    other = actual.copy()
    other.loc["2026-06-01":] *= 1.3
    orders = []
    for own in (actual, other):
        profiles, samples = samples_from_meters(own, "2026-06-01", 25)
        orders.append(nets.solve(net, samples, profiles=profiles, **CAPS).orders)
    assert len(orders[0])
    pd.testing.assert_frame_equal(*orders, check_exact=True)
    scheduled = ["scheduled_shed_mw", "scheduled_curtailed_mw", "orders"]
    one, two = (replay(net, own, end="2026-06-02").by_period.loc["kde", scheduled] for own in (actual, other))
    pd.testing.assert_frame_equal(one.loc["2026-06-01"], two.loc["2026-06-01"], check_exact=True)
    assert two.loc["2026-06-02"].scheduled_shed_mw.sum() > one.loc["2026-06-02"].scheduled_shed_mw.sum()


def test_a_period_is_scored_unless_many_meters_are_missing():
    net = nets.chain([0.05])
    pp.create_loads(net, [1] * 11, 0.05)
    actual = pd.DataFrame({f"load.{k}": readings(16, "6h", seed=k)["load.0"] / 20 for k in range(12)})
    actual.iloc[-1, 0] = actual.iloc[-2, :2] = np.nan
    actual = actual.drop(actual.index[-3])
    with pytest.warns(pp_drcc.DrccWarning, match=r"1 period\(s\) lack the readings"):
        tested = pp_drcc.backtest(net, None, actual, methods="deterministic", buy_price=50 + 0 * actual["load.5"])
    assert tested.by_period.measured.tolist() == [True] * 5 + [False, True]


def test_a_meter_that_starts_late_and_a_long_gap_do_not_stop_it(setting):
    net, actual = setting[0], readings(40, "6h")
    actual.loc[:"2026-05-18", "load.1"] = np.nan
    actual = actual.drop(actual.loc["2026-05-21":"2026-06-10"].index)
    with pytest.warns(pp_drcc.DrccWarning) as caught:
        tested = pp_drcc.backtest(net, None, actual, methods="deterministic")
    assert tested.summary.periods.item() == 4 * 3
    for part in ("2026-05-19, 1 meter(s) have no reading", "less than a week", "1 day(s) after a long gap"):
        assert any(part in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("start", "message"), [("2026-05-07", "at least 7 of"), ("2027-01-01", "actual runs from 2026-05-04 to 2026-06-02")]
)
def test_too_little_history_is_named(setting, start, message):
    with pytest.raises(pp_drcc.InputError, match=message):
        replay(*setting, start=start, end=None)


def test_the_summary_says_how_bad_it_got():
    times = pd.date_range("2026-03-01", periods=16, freq="6h", tz="CET").delete(10)
    record = pd.DataFrame(dict.fromkeys(["shed_mw", "curtailed_mw", "curve_mw", "cost"], 0.0), times)
    record = record.assign(acts=True, measured=True, failed=False, orders=4, min_vm_pu=0.96, max_vm_pu=1.01)
    record = record.assign(max_loading_percent=90.0, violated=np.isin(np.arange(15), [2, 3, 4, 8, 9, 10, 13]))
    record.loc[times[3], ["min_vm_pu", "max_vm_pu", "max_loading_percent"]] = [0.93, 1.06, 140]
    summary = pp_drcc.Backtest(pd.concat({"kde": record}, names=["method", "period"]), 6.0).summary.loc["kde"]
    assert summary["violated_days":"orders_per_day"].to_dict() == {
        "violated_days": 4,
        "min_vm_pu": 0.93,
        "max_vm_pu": 1.06,
        "max_loading_percent": 140,
        "longest_violation_hours": 18,
        "orders_per_day": 15,
    }
