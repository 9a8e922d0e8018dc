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
