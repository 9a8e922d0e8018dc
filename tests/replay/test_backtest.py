import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.uncertainty.test_history import history

DAYS = {"start": "2026-03-11", "end": "2026-03-13", "n_samples": 50}


@pytest.fixture
def setting():
    net = nets.chain([1.0])
    net.load[["q_mvar", "scaling"]] = [0.2, 1.1]
    pp.create_sgens(net, [1, 1], 1.0)
    return net, *history(14)


def test_a_day_is_what_the_public_calls_and_runpp_give(setting):
    net, forecast, actual = setting
    before = nets.snapshot(net)
    record = pp_drcc.backtest(net, forecast, actual, methods=["kde"], **DAYS).by_period.loc["kde"]
    nets.assert_unchanged(net, before)
    for period in forecast.loc["2026-03-12"].index[::3]:
        samples = pp_drcc.samples_from_history(forecast, actual, forecast.loc["2026-03-12"], n_samples=50)
        result = nets.solve(net, samples.loc[[period]], profiles=forecast.loc[[period]])
        error = (actual - forecast).loc[period] * [1.1, 1, 1]
        judge, row = nets.runpp(nets.with_errors(net, result, error)), record.loc[period]
        shed = 1.1 * actual.loc[period, "load.0"] * result.shed_ratio.iloc[0, 0]
        exchange = judge.res_ext_grid.p_mw[0]
        assert (row.scheduled_shed_mw, row.shed_mw) == pytest.approx((result.shed_mwh, shed))
        assert row.cost == pytest.approx(max(90 * exchange, 45 * exchange) + 300 * shed)
        assert row.min_vm_pu == pytest.approx(judge.res_bus.vm_pu.min())
        assert (row.violated, row.acts) == (max(nets.excesses(judge)) > 0, result.shed_mwh + result.curtailed_mwh > 0)


def test_the_methods_rank_as_their_caution(setting):
    tested = pp_drcc.backtest(*setting, **DAYS)
    summary = tested.summary.loc[["deterministic", "kde", "moment"]]
    assert summary.shed_mwh.is_monotonic_increasing
    assert summary.violation_rate.is_monotonic_decreasing
    assert summary.acting_violation_rate["deterministic"] > 0.3 > summary.acting_violation_rate["kde"]
    assert summary.periods.tolist() == [72] * 3
    assert "deterministic" in repr(tested)


def test_changing_future_measurements_changes_no_earlier_schedule(setting):
    net, forecast, actual = setting
    other = actual.copy()
    other.loc["2026-03-12":] *= 1.3
    one, two = (
        pp_drcc.backtest(net, forecast, own, methods="kde", **DAYS).by_period.loc["kde"] for own in (actual, other)
    )
    scheduled = ["scheduled_shed_mw", "scheduled_curtailed_mw"]
    pd.testing.assert_frame_equal(
        one.loc[:"2026-03-12", scheduled], two.loc[:"2026-03-12", scheduled], check_exact=True
    )
    assert (two.loc["2026-03-13", scheduled].sum() > one.loc["2026-03-13", scheduled].sum()).any()


def test_workers_change_nothing(setting):
    one, two = (pp_drcc.backtest(*setting, methods=["kde"], n_jobs=n_jobs, **DAYS).by_period for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_gaps_are_not_scored(setting):
    net, forecast, actual = setting
    forecast.loc["2026-03-11 05:00", "sgen.0"] = actual.loc["2026-03-12 07:00", "load.0"] = np.nan
    prices = pd.Series(50.0, forecast.index)
    with pytest.warns(pp_drcc.DrccWarning, match="2 of 288 periods .* have a gap"):
        tested = pp_drcc.backtest(net, forecast, actual, methods=["deterministic"], buy_price=prices, **DAYS)
    assert (len(tested.by_period), tested.summary.periods.iloc[0]) == (71, 70)


def test_periods_without_a_schedule_are_counted_and_named(setting):
    setting[0].load["max_shed_ratio"] = 0.0
    with pytest.warns(pp_drcc.DrccWarning, match="kde found no schedule .* 2026-03-11 00:00"):
        tested = pp_drcc.backtest(*setting, methods=["kde"], start="2026-03-11", end="2026-03-11")
    assert tested.summary.failed_periods["kde"] >= 12


def test_the_default_start_leaves_enough_history(setting):
    assert pp_drcc.backtest(*setting, methods=["deterministic"], end="2026-03-10").summary.periods.iloc[0] == 24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2027-01-01"}, "history runs from 2026-03-01 to 2026-03-14"),
        ({"start": "01/03/2026"}, "Give a day"),
        ({"start": "2026-03-01"}, "Add earlier history"),
        ({"methods": ["best"]}, "method is 'best'"),
        ({"reliability": 0.95, **DAYS}, "at least 79 samples"),
    ],
)
def test_bad_arguments_are_named(setting, options, message):
    with pytest.raises(pp_drcc.InputError, match=message):
        pp_drcc.backtest(*setting, **options)
