"""The forms of samples and profiles, and the plain arguments."""

import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets


@pytest.fixture
def net():
    net = nets.chain([0.8, 0.7])
    net.load = net.load.set_axis([7, 3]).assign(name=["Mill", "School"], q_mvar=[0.4, 0.0])
    pp.create_sgen(net, 2, 0.2, name="PV")
    return net


SAMPLES = pd.DataFrame(
    np.random.default_rng(0).normal(0, [0.2, 0.05, 0.02], (30, 3)), columns=["load.7", "load.3", "sgen.0"]
)
PROFILES = pd.DataFrame({"load.7": [0.8, 1.6]})
STACKED = pd.concat({0: SAMPLES, 1: 2 * SAMPLES})


@pytest.mark.parametrize(
    "samples",
    [
        SAMPLES.to_numpy(),
        SAMPLES.to_numpy().tolist(),
        SAMPLES.iloc[:, ::-1],
        SAMPLES.set_axis(["Mill", "School", "PV"], axis=1),
        SAMPLES.set_axis(pd.MultiIndex.from_tuples([("load", 7), ("load", 3), ("sgen", 0)]), axis=1),
    ],
    ids=["array", "lists", "other order", "names", "pairs"],
)
def test_every_form_of_samples_gives_the_same_schedule(net, samples):
    assert nets.solve(net, samples).shed_mw.equals(nets.solve(net, SAMPLES).shed_mw)


def test_an_element_without_a_column_has_no_error(net):
    assert nets.solve(net, SAMPLES[["load.7"]]).cost == nets.solve(net, SAMPLES * [1, 0, 0]).cost


def test_errors_are_actual_minus_forecast(net):
    shifted = nets.solve(net, pd.DataFrame({"load.3": [0.1, 0.1], "sgen.0": [-0.05, -0.05]}))
    net.load.loc[3, "p_mw"], net.sgen.loc[0, "p_mw"] = 0.8, 0.15
    np.testing.assert_allclose(shifted.shed_ratio, nets.deterministic(net).shed_ratio, atol=1e-5)


@pytest.mark.parametrize("samples", [STACKED, STACKED.sort_index(level=1), STACKED.to_numpy().reshape(2, 30, 3)])
def test_each_period_gets_its_own_samples(net, samples):
    second = nets.solve(net, 2 * SAMPLES, profiles=PROFILES.loc[[1]])
    assert nets.solve(net, samples, profiles=PROFILES).by_period.cost[1] == second.cost


def test_profiles_keep_the_power_factor_or_bring_their_own(net):
    assert nets.deterministic(net, profiles=0.1 * PROFILES).apply(net).load.q_mvar[7] == pytest.approx(0.08)
    tables = {
        ("load", "q_mvar"): pd.DataFrame({7: [0.01]}),
        ("load", "p_mw"): pd.DataFrame({7: [0.1]}),
        ("gen", "p_mw"): pd.DataFrame(),
    }
    assert nets.deterministic(net, profiles=tables).apply(net).load.loc[7, ["p_mw", "q_mvar"]].tolist() == [0.1, 0.01]


def test_default_samples_are_logged_and_seeded(net, caplog):
    with caplog.at_level(logging.INFO, "pp_drcc"):
        costs = [nets.solve(net, seed=seed).cost for seed in (1, 1, 2)]
    assert "Gaussian errors of 15 %" in caplog.text
    assert costs[0] == costs[1] != costs[2]


HOURS = pd.date_range("2026-01-01", periods=3, freq="h")
BAD = [
    ({"samples": np.zeros((5, 2))}, "3 columns: 2 loads, then 1 sgens"),
    ({"samples": np.zeros(3)}, "shape"),
    ({"samples": "errors.csv"}, "read_table"),
    ({"samples": SAMPLES.rename(columns={"load.3": "load.4"})}, "'load.4' matches no load or sgen"),
    ({"samples": SAMPLES.assign(Mill=0.0)}, "load.7 has more than one column"),
    ({"samples": SAMPLES.mask(SAMPLES.iloc[4, 1] == SAMPLES)}, "'load.3' holds NaN in row 4"),
    ({"samples": SAMPLES.assign(**{"sgen.0": "high"})}, "'sgen.0' holds high"),
    ({"samples": SAMPLES.iloc[:1]}, "at least 2"),
    (
        {"samples": STACKED, "profiles": PROFILES.set_axis([0, 5])},
        "position 1, samples have period 1 and profiles have period 5",
    ),
    ({"samples": np.zeros((1, 5, 3)), "profiles": PROFILES}, "period 1 has none"),
    ({"samples": np.broadcast_to(0.0, (10**10, 3))}, "Too large"),
    ({"profiles": PROFILES.mask(PROFILES > 1)}, "profiles: column 'load.7' holds NaN in row 1"),
    ({"profiles": PROFILES.set_axis([HOURS[0]] * 2)}, "occurs twice"),
    ({"profiles": pd.DataFrame({"Mill": 1.0}, HOURS.append(HOURS + pd.Timedelta("1D")))}, "step from .* is 22 h"),
    ({"profiles": PROFILES, "buy_price": [1, 2, 3]}, "3 values for 2 period"),
    ({"tau": -1}, "tau is -1"),
    ({"tau": "best"}, "or 'auto'"),
    ({"epsilon": 0}, r"epsilon is 0. Give a number in \(0, 1\)"),
    ({"epsilon": 1.0}, "epsilon is 1.0"),
    ({"epsilon": np.nan}, "epsilon is nan"),
    ({"reliability": 95}, "not percent"),
    ({"reliability": 0.95, "method": "deterministic"}, "no risk level"),
    ({"buy_price": 40, "sell_price": 50}, "sell_price 50 is above buy_price 40"),
    ({"shed_price": -1}, "shed_price is negative"),
    ({"method": "KDE"}, "'kde', 'moment', 'deterministic'"),
    ({"solver": "cplex"}, "'highs'"),
    ({"period_hours": 0}, "period_hours is 0"),
    ({"time_limit": -1}, "seconds"),
    ({"n_jobs": 0}, "n_jobs is 0"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named_and_changes_nothing(net, arguments, message):
    nets.solve(net)
    before = nets.snapshot(net)
    with pytest.raises(pp_drcc.InputError, match=message) as caught:
        pp_drcc.drcc_opf(net, **arguments)
    assert isinstance(caught.value, ValueError)
    nets.assert_unchanged(net, before)
    assert net.OPF_converged is False


def test_a_misspelt_argument_is_refused(net):
    with pytest.raises(TypeError, match="'epsilom'"):
        pp_drcc.drcc_opf(net, epsilom=0.01)


def test_a_problem_beyond_the_size_limit_is_refused_before_it_is_built():
    net = nets.with_battery(nets.chain([0.001] * 300), 1)
    with pytest.raises(pp_drcc.InputError, match=r"samples x periods under ext_grid 0.*storage joins them"):
        pp_drcc.drcc_opf(net, profiles=pd.DataFrame({"load.0": np.zeros(2000)}))


@pytest.mark.parametrize(("p_mw", "q_per_p"), [(0.2, 0.25), (1e-5, 0.5), (-1e-5, 0.5), (0.0, 0.5)])
def test_errors_keep_the_power_factor_of_the_net_where_p_passes_through_zero(net, p_mw, q_per_p):
    net.load["max_shed_ratio"] = 0.0
    profiles = pd.DataFrame({"load.7": [p_mw], "load.7.q_mvar": [0.05], "load.3": [0.1]})
    result = nets.deterministic(net, profiles=profiles)
    judge = result.apply(net)
    judge.load.loc[7, ["p_mw", "q_mvar"]] += [0.3, 0.3 * q_per_p]
    tested = pp_drcc.validate(net, result, pd.DataFrame({"load.7": [0.3, 0.3]}))
    assert tested.expected_cost == pytest.approx(90 * nets.runpp(judge).res_ext_grid.p_mw.sum(), rel=1e-6)
