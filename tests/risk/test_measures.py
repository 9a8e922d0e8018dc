"""The ball, the moment measure, the binomial bounds, and what holds for every measure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from pp_drcc.risk import binomial
from pp_drcc.risk.ball import worst_weights
from pp_drcc.risk.kde import KdeRisk
from pp_drcc.risk.moment import MomentRisk
from pp_drcc.risk.radius import auto_tau
from tests.risk.programs import worst_mean_by_dual, worst_mean_by_primal

MEASURES = [KdeRisk(0.05, 1e-4), KdeRisk(0.3, 0.5), KdeRisk(1e-9, 5.0), MomentRisk(0.05), MomentRisk(0.6)]


@pytest.mark.parametrize("tau", [1e-4, 0.05, 1.0, 8.0, 100.0])
@pytest.mark.parametrize("ties", [False, True])
def test_closed_form_equals_the_papers_primal_and_dual(tau, ties):
    losses = np.random.default_rng(1).exponential(size=20)
    losses = np.round(np.minimum(losses, 2)) if ties else losses
    weights = worst_weights(losses[None], tau)[0]
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert np.mean((20 * weights - 1) ** 2) <= tau * (1 + 1e-9)
    assert weights @ losses == pytest.approx(worst_mean_by_primal(losses, tau), rel=1e-6)
    assert weights @ losses == pytest.approx(worst_mean_by_dual(losses, tau), rel=1e-6)


@pytest.mark.parametrize("mean", [0.0, 0.1, -3.0])
def test_moment_reach_solves_the_two_sided_cone_program(mean):
    import cvxpy as cp

    row = mean + stats.zscore(np.random.default_rng(0).normal(size=50), ddof=1)
    y, p, half_width = (cp.Variable(nonneg=True) for _ in range(3))
    cone = [cp.norm(cp.hstack([y, 1.0])) <= np.sqrt(0.05) * (half_width - p), abs(mean) <= y + p]
    expected = cp.Problem(cp.Minimize(half_width), cone).solve(solver=cp.CLARABEL)
    assert MomentRisk(0.05).reach(row[None])[0][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_weights_match_finite_differences(measure):
    row, step = 0.7 + np.random.default_rng(2).normal(size=15), 1e-5 * np.eye(15)
    reach = lambda rows: measure.reach(rows)[0]  # noqa: E731
    assert measure.reach(row[None])[1][0] == pytest.approx((reach(row + step) - reach(row - step)) / 2e-5, abs=1e-5)
    costs = np.array([[measure.cost(row + sign * move, 90, 45)[0] for move in step] for sign in (1, -1)])
    assert measure.cost(row, 90, 45)[1] == pytest.approx((costs[0] - costs[1]) / 2e-5, abs=1e-5)


@given(st.sampled_from(MEASURES), st.integers(0, 10**6), st.integers(2, 40))
def test_a_tangent_lies_below_the_reach_and_the_ceiling_above(measure, seed, count):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(20, 1)) + rng.choice([0, 0.01, 1], (20, 1)) * rng.standard_t(3, (20, count))
    reach, weights = measure.reach(rows)
    tangents = reach[:, None] + np.einsum("am,abm->ab", weights, rows[None] - rows[:, None])
    assert (tangents <= reach + 1e-7).all()
    assert (measure.reach_ceiling(rows) >= reach - 1e-9).all()


@pytest.mark.parametrize(("held", "cases"), [(0, 10), (10, 10), (771, 800)])
def test_binomial_bounds_match_scipy(held, cases):
    assert binomial.interval(held, cases) == pytest.approx(tuple(stats.binomtest(held, cases).proportion_ci()))
    one_sided = stats.binomtest(held, cases, alternative="greater").proportion_ci(0.9).low
    assert binomial.lower_bound(held, cases, 0.9) == pytest.approx(one_sided)


def test_59_cases_are_the_fewest_that_show_95_percent():
    assert binomial.fewest_cases(0.95, 0.95) == 59
    assert binomial.lower_bound(58, 58, 0.95) < 0.95 < binomial.lower_bound(59, 59, 0.95)


def test_auto_tau_counts_correlated_samples_as_fewer():
    noise = np.random.default_rng(0).normal(size=20_000)
    assert auto_tau(noise) == pytest.approx(1.645**2 / 20_000, rel=0.05)
    assert auto_tau(signal.lfilter([1], [1, -0.8], noise)) == pytest.approx(9 * 1.645**2 / 20_000, rel=0.1)
    assert auto_tau(np.zeros(100)) == pytest.approx(1.645**2 / 100)
