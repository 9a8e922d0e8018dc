import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_drcc
from pp_drcc import samples_from_history
from tests import nets


def history(days=60, seed=0):
    """Two PV sites with correlated errors of 20 % of the forecast, and a load with errors of 0.05 MW."""
    rng, times = np.random.default_rng(seed), pd.date_range("2026-03-01", periods=24 * days, freq="h", tz="CET")
    sun = np.clip(np.sin(np.pi * (times.hour - 6) / 12), 0, None).round(9) * np.repeat(rng.uniform(0.2, 1, days), 24)
    forecast = pd.DataFrame({"load.0": 1 + 0.1 * rng.random(len(times)), "sgen.0": sun, "sgen.1": 2 * sun}, times)
    noise = rng.multivariate_normal([0, 0, 0], [[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]], len(times))
    return forecast, forecast + noise * (0.2 * forecast).assign(**{"load.0": 0.05})


def tomorrow(sun):
    times = pd.date_range("2026-06-01", periods=len(sun), freq="h", tz="CET")
    return pd.DataFrame({"load.0": 1.05, "sgen.0": sun, "sgen.1": 2 * np.array(sun)}, times)


def test_errors_follow_the_forecast_and_keep_their_correlation():
    samples = samples_from_history(*history(), tomorrow([0.0, 0.1, 0.6]))
    night, dawn, noon = (own for _, own in samples.groupby(level="period"))
    assert (night[["sgen.0", "sgen.1"]] == 0).all(axis=None)
    assert night["load.0"].std() == pytest.approx(0.05, rel=0.25)
    assert (dawn["sgen.0"].std(), noon["sgen.0"].std()) == pytest.approx((0.02, 0.12), rel=0.35)
    assert noon["sgen.0"].corr(noon["sgen.1"]) == pytest.approx(0.8, abs=0.1)


@given(st.floats(0, 1), st.integers(0, 5))
def test_no_sample_implies_negative_generation(sun, seed):
    forecast, actual = history(6, seed)
    actual["sgen.0"] = np.where(np.arange(len(actual)) % 3, actual["sgen.0"], -0.01)
    samples = samples_from_history(forecast, actual, tomorrow([sun]), n_samples=120)
    assert (sun + samples["sgen.0"]).min() >= 0


def test_the_future_is_never_used():
    forecast, actual = history()
    profiles, other_forecast, other_actual = forecast.iloc[720:744], forecast.copy(), actual.copy()
    other_actual.iloc[720:] *= 50
    other_forecast.iloc[744:] *= 3
    samples = samples_from_history(forecast, actual, profiles)
    pd.testing.assert_frame_equal(
        samples_from_history(other_forecast, other_actual, profiles), samples, check_exact=True
    )
    other_actual.iloc[:720] *= 1.1
    assert not samples_from_history(forecast, other_actual, profiles).equals(samples)


def test_gaps_and_outliers_are_passed_over():
    forecast, actual = history()
    spoilt, rows = actual.copy(), actual.index[[12, 36, 300, 301, 805]]
    spoilt.loc[rows, "sgen.0"] = [9999, -9999, np.nan, np.nan, 800]
    expected = samples_from_history(forecast.drop(rows), actual.drop(rows), tomorrow([0.5]), n_samples=1000)
    with (
        pytest.warns(pp_drcc.DrccWarning, match=r"3 value\(s\) .* faults of the meter.* 3 in sgen.0"),
        pytest.warns(pp_drcc.DrccWarning, match="5 of 1440 periods .* are left out"),
    ):
        samples = samples_from_history(forecast, spoilt[::-1], tomorrow([0.5]), n_samples=1000)
    pd.testing.assert_frame_equal(samples, expected)


@pytest.mark.parametrize("label", ["load.0", "sgen.0", "Farm", "asymmetric_load.0"])
def test_flow_in_both_directions_is_kept_whatever_the_column_is_called(label):
    times = pd.date_range("2026-05-01", periods=301, freq="h")
    forecast = pd.DataFrame({label: 0.01}, times)
    actual = pd.DataFrame({label: np.where(np.arange(301) % 10 < 3, -0.1, 0.01)}, times)
    power = 0.01 + samples_from_history(forecast, actual, forecast[-1:], n_samples=300)[label]
    assert np.sort(power) == pytest.approx(np.sort(actual[label][:-1]))


@pytest.mark.parametrize("usual_mw", [3e-4, 3e-6])
def test_rare_peaks_are_kept(usual_mw):
    rng, times = np.random.default_rng(0), pd.date_range("2026-01-01", periods=1001, freq="h")
    actual = pd.DataFrame(rng.gamma(2, 3e-4, (1001, 40)), times).add_prefix("load.")
    actual["load.0"] *= usual_mw / 3e-4  # a garage that draws next to nothing between two charges
    actual += 0.011 * (rng.random(actual.shape) < 0.004)
    samples = samples_from_history(0 * actual + 6e-4, actual, 0 * actual[-1:] + 6e-4, n_samples=1000)
    assert (samples > 0.01).sum().tolist() == (actual[:-1] > 0.0106).sum().tolist()


def test_a_plant_that_was_forecast_as_off_gets_the_errors_of_its_time_of_day():
    times = pd.date_range("2026-05-01", periods=24 * 42, freq="h")
    actual = pd.DataFrame({"sgen.0": 2 * np.clip(np.sin((times.hour - 6) * np.pi / 12), 0, None).round(6)}, times)
    actual.loc["2026-05-29":"2026-06-04"] = 0.0
    profiles = pd.DataFrame({"sgen.0": 0.0}, pd.DatetimeIndex(["2026-06-12 00:00", "2026-06-12 12:00"]))
    for count in (20, 800):
        samples = samples_from_history(actual.shift(freq="7D"), actual, profiles, n_samples=count)
        assert samples.groupby(level="period").max()["sgen.0"].tolist() == [0, 2]


@pytest.mark.parametrize("mw", [1e-3, 1e3])
def test_a_voltage_counts_for_likeness_whatever_the_size_of_the_powers(mw):
    rng, times = np.random.default_rng(0), pd.date_range("2026-01-01", periods=2000, freq="h")
    level = rng.random((2000, 2))
    forecast = pd.DataFrame([mw, 1] + level * [mw, 0.04], times, ["load.0", "ext_grid.0.vm_pu"])
    actual = forecast + level * [0.1 * mw, 0.005]  # so an error tells the level of its row
    samples = samples_from_history(forecast, actual, pd.DataFrame([[1.8 * mw, 1.008]], columns=forecast.columns))
    assert np.abs(samples / [0.1 * mw, 0.005] - [0.8, 0.2]).max().max() < 0.15
    with pytest.raises(pp_drcc.InputError, match=r"ext_grid.0.vm_pu lie outside .* in pu"):
        samples_from_history(forecast, actual * [1, 230], forecast[-1:])
    with pytest.warns(pp_drcc.DrccWarning, match="actual has ext_grid.0.vm_pu .* taken as fixed"):
        samples_from_history(forecast, actual, forecast[["load.0"]][-1:])


def test_a_site_with_a_short_history_does_not_cost_the_others_theirs():
    forecast, actual = history()
    actual.iloc[:-30, 2] = np.nan
    with pytest.warns(pp_drcc.DrccWarning, match="gaps are filled"):
        samples = samples_from_history(forecast, actual, tomorrow([0.5]))
    assert samples["load.0"].nunique() == 100
    assert samples.notna().all(axis=None)


def test_a_short_history_warns():
    with pytest.warns(pp_drcc.DrccWarning, match="only 48 samples"):
        assert len(samples_from_history(*history(2), tomorrow([0.5]))) == 48


def test_history_is_scaled_as_profiles_are():
    forecast, actual = (frame[["load.0"]] for frame in history())
    net, scaled, profiles = nets.chain([1.0]), nets.chain([1.0]), tomorrow([0.0])[["load.0"]]
    scaled.load["scaling"] = 2.0
    expected = nets.solve(net, samples_from_history(2 * forecast, 2 * actual, 2 * profiles), profiles=2 * profiles)
    result = nets.solve(scaled, samples_from_history(forecast, actual, profiles), profiles=profiles)
    assert result.cost == pytest.approx(expected.cost)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f, a, p: (f, a.drop(columns="sgen.1"), p), "actual has no column 'sgen.1'"),
        (lambda f, a, p: (f, a.tz_localize(None), p), "with a zone and actual by times without"),
        (lambda f, a, p: (f, a, p.tz_localize(None)), "past cannot be told from the future"),
        (lambda f, a, p: (f, a, f.iloc[:3]), "later periods are never used"),
        (lambda f, a, p: (f, a.assign(**{"load.0": np.nan}), p), "measurement of load.0"),
        (lambda f, a, p: (pd.concat([f, f.iloc[:1]]), a, p), "twice"),
        (lambda f, a, p: (f.to_numpy(), a, p), "forecast must be a DataFrame"),
    ],
)
def test_bad_history_is_named(spoil, message):
    with pytest.raises(pp_drcc.InputError, match=message):
        samples_from_history(*spoil(*history(10), tomorrow([0.5])))


def test_one_series_drives_many_elements():
    net = nets.chain([1.0, 3.0, 5.0])
    pp.create_sgens(net, [1, 2], [2.0, 4.0], name=["Roof", "Hill"])
    series = pd.DataFrame({"demand": [500.0, np.nan], "mill": [1.0, 2.0], "wind": [10.0, 40.0]})
    follows, peak = {"load.2": "mill", "load": "demand", "Hill": "wind"}, {"demand": 1000, "mill": 2, "wind": 40}
    expected = {"load.0": [0.5, np.nan], "load.1": [1.5, np.nan], "load.2": [2.5, 5.0], "sgen.1": [1.0, 4.0]}
    pd.testing.assert_frame_equal(pp_drcc.profiles_from_series(net, series, follows, peak), pd.DataFrame(expected))
    for bad, message in (({"load.9": "wind"}, "'load.9' matches no"), ({"load": "sun"}, "one column 'sun'")):
        with pytest.raises(pp_drcc.InputError, match=message):
            pp_drcc.profiles_from_series(net, series, bad, 1.0)


def test_series_drive_asymmetric_elements_and_pass_a_voltage_on():
    net = nets.chain([1.0])
    pp.create_asymmetric_load(net, 1, p_a_mw=1.0, p_b_mw=3.0)
    series = pd.DataFrame({"demand": [0.5], "ext_grid.0.vm_pu": [1.02]})
    followed = pp_drcc.profiles_from_series(net, series, {"asymmetric_load": "demand"}, 1.0)
    assert followed.to_dict("list") == {"asymmetric_load.0": [2.0], "ext_grid.0.vm_pu": [1.02]}
