"""Phases, a slack's voltage, redispatch, net meters, curves and envelopes in a backtest, each judged by pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets


def history(forecast, last, deviation=0.1):
    """Sixty days of one period. `forecast` and `last`, what the last day brings, go by column."""
    forecast = pd.DataFrame([forecast] * 60, pd.date_range("2026-03-01", periods=60, freq="D"))
    actual = forecast * np.random.default_rng(0).normal(1, deviation, forecast.shape)
    actual.iloc[-1] = pd.Series(last)
    return forecast, actual


def last_day(net, forecast, actual, **options):
    """Return the backtest's row of the last day, and the schedule that the public calls give for it."""
    tested = pp_drcc.backtest(net, forecast, actual, start=actual.index[-1], methods="kde", n_samples=50, **options)
    samples = pp_drcc.samples_from_history(forecast, actual, forecast[-1:], n_samples=50)
    result = nets.solve(copy.deepcopy(net), samples, profiles=forecast[-1:], period_hours=24, **options)
    return tested.by_period.iloc[0], result


def test_a_slack_voltage_is_scheduled_for_and_scored():
    net, voltage = nets.chain([1.0]), "ext_grid.0.vm_pu"
    tables = history({"load.0": 1.0, voltage: 0.99}, {"load.0": 1.1, voltage: 0.97}, [0.1, 0.004])
    row, result = last_day(net, *tables)
    assert row.scheduled_shed_mw == pytest.approx(result.shed_mwh / 24)
    tested = pp_drcc.backtest(net, None, tables[1], start="2026-04-29", methods=["kde", "perfect_foresight"])
    assert tested.summary.violation_rate.tolist() == [1, 0]
    assert tested.summary.min_vm_pu["perfect_foresight"] == pytest.approx(0.95, abs=1e-4)
    net.load["p_mw"], net.ext_grid["vm_pu"] = 1.1 * (1 - result.shed_ratio.iloc[0, 0]), 0.97
    assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((nets.runpp(net).res_bus.vm_pu[1], 0.97))


def test_the_worst_phase_is_scored():
    net = nets.empty()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=1000, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero_sequence = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.2, 0.08, 0, 0.2, **zero_sequence)
    pp.create_asymmetric_load(net, 1, p_b_mw=0.007)
    row, result = last_day(net, *history({"asymmetric_load.0": 0.007}, {"asymmetric_load.0": 0.008}), unbalanced=True)
    kept = 1 - result.shed_ratio.iloc[0, 0]
    net.asymmetric_load["p_b_mw"] = 0.008 * kept
    pp.runpp_3ph(net, numba=False)
    voltages = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    assert kept < 0.9
    assert row.shed_mw == pytest.approx(0.008 * (1 - kept))
    assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((voltages.min(), voltages.max()), abs=1e-5)
    assert row.max_loading_percent == pytest.approx(net.res_line_3ph.loading_percent[0], rel=1e-3)


@pytest.mark.parametrize("table", ["sgen", "gen"])
def test_a_redispatched_unit_runs_as_told_and_is_paid(table):
    net = nets.chain([1.0])
    getattr(pp, f"create_{table}")(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=2.0)
    pp.create_poly_cost(net, 0, table, 150, cp2_eur_per_mw2=10)
    forecast, actual = history({"load.0": 1.0}, {"load.0": 1.05})
    row, result = last_day(net, forecast, actual, redispatch=True, max_import_mw=0.5)
    p_mw = getattr(result, f"{table}_p_mw").iloc[0, 0]
    net[table]["p_mw"], net.load["p_mw"] = p_mw, 1.05
    assert (row.acts, row.orders, row.shed_mw, row.curtailed_mw) == (True, 1, 0, 0)
    assert row.cost == pytest.approx(24 * (90 * nets.runpp(net).res_ext_grid.p_mw[0] + 150 * p_mw + 10 * p_mw**2))
    if table == "sgen":
        with pytest.raises(pp_drcc.InputError, match="sgen 0: it is redispatched"):
            pp_drcc.backtest(net, None, actual.assign(**{"sgen.0": 0.3}), redispatch=True)


def test_a_net_meters_lost_feed_in_counts_as_curtailed():
    net = nets.chain([1.0])
    net.load["curtailment"] = "cap"
    row, result = last_day(net, *history({"load.0": -1.3}, {"load.0": -1.6}))
    limit = result.export_limit_mw.iloc[0, 0]
    net.load["p_mw"] = -limit
    assert (row.acts, row.violated, row.orders, row.shed_mw) == (True, False, 1, 0)
    assert (row.curtailed_mw, row.scheduled_curtailed_mw) == pytest.approx((1.6 - limit, result.curtailed_mwh / 24))
    assert row.max_vm_pu == pytest.approx(nets.runpp(net).res_bus.vm_pu.max())


@pytest.mark.parametrize(("most", "did"), [(3.0, -2.0), (3.0, 0.1), (3.0, 2.5), (0.5, -2.0)])
def test_an_envelope_clips_what_the_site_did_and_acts_if_narrowed(most, did):
    net = nets.chain([1.0])
    net.load[["max_export_mw", "max_import_mw"]] = most
    row, result = last_day(net, *history({"load.0": 0.1}, {"load.0": did}))
    net.load["p_mw"] = flows = np.clip(did, -result.export_limit_mw.iloc[0, 0], result.import_limit_mw.iloc[0, 0])
    assert (row.acts, row.violated, row.orders) == (most == 3, False, 2)
    assert (row.curtailed_mw, row.shed_mw) == pytest.approx((max(flows - did, 0), max(did - flows, 0)))
    assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx(sorted(nets.runpp(net).res_bus.vm_pu))


def test_what_a_curve_takes_is_apart_from_what_is_ordered():
    net = nets.chain([0.0])
    pp.create_sgen(net, 1, 1.0, sn_mva=2.0, volt_watt="1.02:1 1.05:0.2")
    row, _ = last_day(net, *history({"sgen.0": 1.0}, {"sgen.0": 1.8}))
    net.sgen["p_mw"] = 1.8 - row.curve_mw
    voltage = nets.runpp(net).res_bus.vm_pu[1]
    assert (row.acts, row.violated, row.curtailed_mw) == (False, False, 0)
    assert 1.8 - row.curve_mw == pytest.approx(2 * np.interp(voltage, [1.02, 1.05], [1, 0.2]), rel=1e-5)
    assert row.max_vm_pu == pytest.approx(voltage)
