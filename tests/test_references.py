"""Values from the paper's Table 2, and from general-purpose solvers on the same equations and on full AC."""

import numpy as np
import pytest

import pp_drcc
from tests import nets

SOLVERS = ["gurobi", "highs"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_deterministic_column_of_table_2(evening, solver):
    result = nets.deterministic(evening, formulation="paper", solver=solver)
    assert (round(result.shed_mwh, 4), round(result.cost, 1), result.solver) == (0.5629, 545.1, solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("scenario", "tau", "shed", "curtailed", "cost"),
    [
        ("evening", 1e-4, 0.90754, 0, 621.127),
        ("evening", 0.1, 0.98647, 0, 641.379),
        ("evening", 1, 1.03949, 0, 660.494),
        ("noon", 1e-4, 0, 0.76449, -124.252),
        ("noon", 0.1, 0, 0.83275, -114.038),
        ("noon", 1, 0, 0.87675, -96.563),
    ],
)
def test_papers_equations_under_kde(solver, scenario, tau, shed, curtailed, cost):
    net, samples = nets.case33bw(scenario), nets.reference_samples(scenario)
    result = nets.solve(net, samples, tau, formulation="paper", solver=solver)
    assert (result.shed_mwh, result.curtailed_mwh) == pytest.approx((shed, curtailed), abs=2e-4)
    assert result.cost == pytest.approx(cost, abs=0.05)


def test_papers_moment_model_with_exact_moments(evening):
    white = np.linalg.qr(np.c_[np.ones(100), np.random.default_rng(0).normal(size=(100, 36))])[0][:, 1:] * np.sqrt(99)
    samples = 0.15 * white * np.r_[evening.load.p_mw, evening.sgen.p_mw]
    assert nets.solve(evening, samples, method="moment", formulation="paper").shed_mwh == pytest.approx(1.178, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "shed", "curtailed", "cost"),
    [
        ("evening", 1.15286, 0, 679.726),
        ("noon", 0, 0.36359, -143.669),
        ("create_cigre_network_mv", 0.95879, 0, 4245.775),
        ("create_cigre_network_lv", 0.11753, 0, 87.712),
        ("oberrhein load", 14.96433, 0, 8829.084),
        ("oberrhein generation", 0, 10.25882, -2178.551),
    ],
)
def test_deterministic_finds_the_ac_optimum(solver, name, shed, curtailed, cost):
    net = nets.stock(name)
    result = nets.deterministic(net, solver=solver)
    assert (result.shed_mwh, result.curtailed_mwh, result.cost) == pytest.approx((shed, curtailed, cost), rel=2e-4)
    nets.assert_safe(net, result)
    judge = nets.runpp(result.apply(net))
    for table in ("res_bus", "res_line", "res_trafo", "res_load", "res_ext_grid"):
        np.testing.assert_allclose(net[table][judge[table].columns], judge[table], atol=1e-6, rtol=0)


def test_default_call_holds_under_ac_and_sheds_less_than_moment(evening):
    reliabilities = []
    for seed in range(10):
        result = nets.solve(evening, seed=seed)
        assert result.gap <= 1e-3 * result.action_cost
        assert result.shed_mwh < nets.solve(evening, seed=seed, method="moment").shed_mwh
        reliabilities.append(pp_drcc.validate(evening, result).reliability)
    assert np.median(reliabilities) >= 0.95


def test_114_buses_solve_in_both_formulations(ieee123):
    paper = nets.deterministic(ieee123, formulation="paper")
    assert (round(paper.shed_mwh, 4), round(paper.cost, 1)) == (0.2995, 469.6)
    assert nets.solve(ieee123, formulation="paper").shed_mwh > paper.shed_mwh
    result = nets.solve(ieee123)
    assert result.gap <= 1e-3 * result.action_cost
    assert pp_drcc.validate(ieee123, result).reliability > 0.85


def evening_with(blocks=False, meshed=False, switching=False, failed=()):
    net = nets.case33bw("evening")
    if blocks:
        net.load["block"] = net.load.index // 4
    net.line["in_service"] |= meshed
    net.line["controllable"] = switching
    net.line.loc[list(failed), ["controllable", "in_service"]] = False
    return net


def open_lines(net, result):
    return net.line.index[~result.apply(net).line.in_service].tolist()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("changes", "options", "shed", "cost"),
    [
        ({}, {"shedding": "switch"}, 1.18950, 687.091),
        ({"blocks": True}, {"shedding": "switch"}, 1.48850, 747.431),
        ({}, {"max_import_mw": 3}, 1.80845, 812.535),
        ({}, {"max_import_mw": 3, "shedding": "switch"}, 1.81350, 813.714),
        ({"meshed": True}, {}, 0.32284, 509.249),
    ],
    ids=["switch", "blocks", "import", "import and switch", "meshed"],
)
def test_orders_limits_and_loops_reach_the_optimum(solver, changes, options, shed, cost):
    net = evening_with(**changes)
    result = nets.deterministic(net, solver=solver, **options)
    assert result.cost == pytest.approx(cost, rel=1e-3)
    assert result.shed_mwh == pytest.approx(shed, abs=5e-3)
    assert result.meshed == ("meshed" in changes)
    nets.assert_safe(net, result)


@pytest.mark.parametrize("solver", SOLVERS)
def test_equal_reaches_the_least_largest_ratio(evening, solver):
    result = nets.deterministic(evening, allocation="equal", solver=solver)
    assert result.shed_ratio.max(axis=None) == pytest.approx(0.5424, abs=0.002)
    assert result.cost == pytest.approx(982, rel=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_taps_remove_most_of_cigres_shedding(solver):
    net = nets.stock("create_cigre_network_mv")
    taps = {"tap_side": "hv", "tap_min": -4, "tap_max": 4, "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 1.25}
    net.trafo = net.trafo.assign(**taps, tap_changer_type="Ratio", controllable=True)
    result = nets.deterministic(net, solver=solver)
    assert result.cost == pytest.approx(4077.5, rel=1e-4)
    assert result.shed_mwh == pytest.approx(0.13339, abs=1e-3)
    nets.assert_safe(net, result)


def test_connected_slacks_reach_the_optimum():
    net = nets.stock("oberrhein load")
    net.load["scaling"], net.switch["closed"] = 0.9, True
    result = nets.deterministic(net)
    assert (result.shed_mwh, result.cost) == pytest.approx((10.42299, 7318.028), rel=1e-3)


@pytest.mark.parametrize(
    ("failed", "opened", "cost"), [([], [6, 8, 13, 16, 36], 555.330), ([2], [2, 8, 13, 16, 24], 677.596)]
)
def test_switching_reaches_the_best_known_layout(failed, opened, cost):
    net = evening_with(switching=True, failed=failed)
    result = nets.deterministic(net)
    assert result.cost == pytest.approx(cost, abs=0.05)
    assert open_lines(net, result) == opened


def test_baran_and_wus_feeder_gets_its_published_least_losses():
    net = nets.stock("case33bw")
    net.line["controllable"] = True
    with pytest.warns(pp_drcc.DrccWarning, match="Not honoured"):
        result = nets.deterministic(net)
    assert (result.shed_mwh, open_lines(net, result)) == (0, [6, 8, 13, 31, 36])
    assert net.res_line.pl_mw.sum() == pytest.approx(0.13955, abs=1e-5)
