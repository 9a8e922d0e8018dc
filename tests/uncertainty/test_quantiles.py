import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pp_drcc import DrccWarning, InputError, read_table, samples_from_quantiles
from tests import nets

LEVELS = [0.05, 0.5, 0.95]
VALUES = [[1.0, 2.0, 5.0], [0.0, 0.5, 0.75]]


def darts(*names):
    return pd.DataFrame(np.tile(VALUES, len(names)), columns=[f"{name}_q{level}" for name in names for level in LEVELS])


def outcomes(quantiles, **options):
    profiles, samples = samples_from_quantiles(quantiles, **options)
    return samples.add(profiles, level="period")


@given(st.sets(st.integers(1, 99), max_size=6), st.integers(2, 300), st.integers(0, 99))
def test_each_quantile_is_met_to_within_one_sample(percents, count, seed):
    levels = np.array(sorted(percents | {40, 60})) / 100
    values = np.random.default_rng(seed).exponential(size=(3, len(levels))).cumsum(axis=1) - 2
    drawn = outcomes(pd.DataFrame(values, columns=[f"a_q{level}" for level in levels]), n_samples=count, seed=seed)
    below = (drawn.a.to_numpy().reshape(3, count, 1) <= values[:, None, :]).mean(axis=1)
    assert np.abs(below - levels).max() <= 1 / count + 1e-12


def test_logistic_quantiles_give_logistic_tails():
    law = stats.logistic(-1, 2)
    drawn = outcomes(pd.DataFrame({"a_q0.2": [law.ppf(0.2)], "a_q0.7": [law.ppf(0.7)]}), n_samples=2000)
    assert stats.kstest(drawn.a, law.cdf).statistic <= 1 / 2000 + 1e-12


def test_rank_correlations_of_skewed_errors_are_reproduced():
    a, b, c = np.random.default_rng(1).exponential(size=(3, 3000))
    errors = pd.DataFrame({"a": a**3, "b": a + b, "c": c - 2 * a, "twin": 5 * a, "other": c})
    errors.iloc[::7, 1] = np.nan
    drawn = outcomes(darts("c", "a", "twin", "b"), errors=errors, n_samples=20_000).loc[0]
    expected = errors[drawn.columns].corr("spearman")
    np.testing.assert_allclose(drawn.corr("spearman"), expected, atol=0.015)
    np.testing.assert_allclose(drawn.twin, drawn.a, atol=0.01)


def test_nights_do_not_dilute_the_dependence_on_pv():
    load = np.random.default_rng(0).normal(size=400)
    errors = pd.DataFrame({"load": load, "pv": np.where(np.arange(400) % 2, -load, 0)})
    assert outcomes(darts("load", "pv"), errors=errors).loc[0].corr("spearman").iloc[0, 1] < -0.98


def test_without_errors_independence_is_said_and_drawn():
    with pytest.warns(DrccWarning, match="taken as independent"):
        assert abs(outcomes(darts("a", "b"), n_samples=5000).loc[0].corr().iloc[0, 1]) < 0.05
    with pytest.warns(DrccWarning, match="fewer than 10 rows.*'a' with 'b'"):
        outcomes(darts("a", "b"), errors=pd.DataFrame({"a": [1.0, 2], "b": [1.0, 2]}))


@pytest.mark.parametrize("suffix", ["", ".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize(
    "labels",
    [
        ["load.3_q0.050", "load.3_q0.500", "load.3_q0.950"],
        ["load.3_quantile_P05", "load.3_quantile_P50", "load.3_quantile_P95"],
        pd.MultiIndex.from_product([["load.3"], LEVELS]),
    ],
    ids=["darts", "openstef", "sktime"],
)
def test_every_tools_labels_give_the_same(labels, suffix, tmp_path):
    times = pd.date_range("2026-06-01", periods=2, freq="h", name="time")
    quantiles = pd.DataFrame(VALUES, times, labels)
    if suffix:
        pytest.importorskip({".xlsx": "openpyxl", ".parquet": "pyarrow"}.get(suffix, "csv"))
        getattr(quantiles, "to_" + suffix[1:].replace("xlsx", "excel"))(tmp_path / f"q{suffix}")
        quantiles = read_table(tmp_path / f"q{suffix}")
    pd.testing.assert_frame_equal(outcomes(quantiles), outcomes(darts("load.3").set_axis(times)))


def test_openstef_point_forecast_is_the_profile_and_moves_no_outcome():
    frame = pd.DataFrame(VALUES, columns=["quantile_P05", "quantile_P50", "quantile_P95"])
    frame = frame.assign(forecast=[2.5, 0.4], stdev=1.0, pid=7, customer="Mill")
    for quantiles, name in ((frame, "forecast"), (pd.concat({"load.3": frame}, axis=1), "load.3")):
        assert samples_from_quantiles(quantiles)[0].to_dict("list") == {name: [2.5, 0.4]}
        pd.testing.assert_frame_equal(outcomes(quantiles), outcomes(darts(name)))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Old Farm", ["Old Farm Q0.05", "Old Farm", "Old Farm  Q0.95"]),
        ("Farm", ["Farm_QUANTILE_P05", "Farm_Forecast", "Farm quantile_p95"]),
        ("load.3", ["load.3 Naive-lo-90", "load.3 Naive", "load.3 Naive-hi-90"]),
        ("load.3", ["load.3.Naive-lo-90", "load.3.Naive", "load.3.Naive-hi-90"]),
        ("Old Farm", ["Old Farm AutoETS-lo-90.0", "Old Farm AutoETS", "Old Farm AutoETS-hi-90.0"]),
        ("Farm", pd.MultiIndex.from_product([["Farm"], ["Naive-lo-90", "Naive", "Naive-hi-90"]])),
        ("load.0", ["load.0.0.9.lower", "load.0", "load.0.0.9.upper"]),
        ("load.1", pd.MultiIndex.from_tuples([("load.1", 0.9, "lower"), ("load.1", "", ""), ("load.1", 0.9, "upper")])),
    ],
)
def test_intervals_and_other_spellings_give_their_levels(name, labels):
    expected = samples_from_quantiles(pd.DataFrame(VALUES, columns=[f"{name}_q0.05", name, f"{name}_q0.95"]))
    for found, wanted in zip(samples_from_quantiles(pd.DataFrame(VALUES, columns=labels)), expected, strict=True):
        pd.testing.assert_frame_equal(found, wanted)


def test_two_models_of_one_series_are_refused():
    labels = [f"load.3 {model}-{side}-90" for model in ("Naive", "AutoETS") for side in ("lo", "hi")]
    with pytest.raises(InputError, match="one model"):
        samples_from_quantiles(pd.DataFrame([[1, 2, 1, 2]], columns=labels))


def test_prophet_needs_its_interval_width_and_its_components_are_passed_over():
    frame = pd.DataFrame(VALUES, columns=["yhat_lower", "yhat", "yhat_upper"])
    frame = frame.assign(trend=1.0, trend_lower=0.9, trend_upper=1.1, additive_terms=0.2, Christmas=0.0)
    joined = pd.concat({"load.3": frame.drop(columns="Christmas")}, axis=1)
    for quantiles, name in ((frame, "forecast"), (joined, "load.3")):
        expected = samples_from_quantiles(pd.DataFrame(VALUES, columns=[f"{name}_q0.1", name, f"{name}_q0.9"]))
        for found, wanted in zip(samples_from_quantiles(quantiles, interval_width=0.8), expected, strict=True):
            pd.testing.assert_frame_equal(found, wanted)
    for quantiles, width, message in ((frame, None, "Pass the"), (frame, 80, "is 80"), (darts("a"), 0.8, "none")):
        with pytest.raises(InputError, match=message):
            samples_from_quantiles(quantiles, interval_width=width)


def test_crossing_quantiles_are_sorted_aloud():
    crossed = darts("a")
    crossed.iloc[0] = [2.0, 1.0, 5.0]
    with pytest.warns(DrccWarning, match=r"cross for 'a' in 1 period"):
        pd.testing.assert_frame_equal(outcomes(crossed), outcomes(darts("a")))


def test_tail_stops_at_zero_only_for_a_series_that_is_never_negative():
    assert outcomes(darts("a")).a.min() == 0
    assert outcomes(darts("a") - 0.01).a.min() < -0.1


def test_column_without_quantiles_is_certain_aloud():
    with pytest.warns(DrccWarning, match="'b' has no quantiles"):
        profiles, samples = samples_from_quantiles(darts("a").assign(b=3.0))
    assert (profiles.to_dict("list"), list(samples)) == ({"a": [2, 0.5], "b": [3, 3]}, ["a"])


def test_scaling_applies_to_profiles_and_samples_alike():
    plain, scaled = nets.chain([1.5]), nets.chain([1.5])
    scaled.load["scaling"] = 0.5
    shed = []
    for net, factor in ((plain, 0.5), (scaled, 1.0)):
        profiles, samples = samples_from_quantiles(factor * darts("load.0"))
        shed.append(nets.solve(net, samples, profiles=profiles).shed_mwh)
    assert shed[1] == pytest.approx(shed[0])
    assert shed[0] > 0


@pytest.mark.parametrize(
    ("quantiles", "options", "message"),
    [
        ([1, 2], {}, "must be a DataFrame"),
        (pd.DataFrame({("load", 3): [1.0]}), {}, "none of the columns"),
        (darts("a").iloc[:, 1:], {}, "one below 0.5"),
        (darts("a").assign(a_quantile_P100=9), {}, r"outside \(0, 1\)"),
        (darts("a", "a"), {}, "0.05 twice"),
        (darts("a").replace(5.0, np.nan), {}, "'a_q0.95' holds NaN in row 0"),
        (darts("a").set_axis([0, 0]), {}, "one row per period"),
        (darts("a", "b"), {"errors": pd.DataFrame({"a": [1.0]})}, "one column each of 'b'"),
        (darts("a"), {"n_samples": 10**10}, "Too large"),
    ],
)
def test_fault_is_named(quantiles, options, message):
    with pytest.raises(InputError, match=message):
        samples_from_quantiles(quantiles, **options)
