import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from pp_drcc.risk.kde import KdeRisk
from pp_drcc.risk.kernel import bandwidth, smoothed_excess
from tests.risk.programs import worst_mean_by_dual, worst_mean_by_primal

TAUS = [0.0, 1e-4, 0.1, 1.0, 30.0]


def values(seed, count=12):
    rng = np.random.default_rng(seed)
    return rng.uniform(-2, 2) + rng.uniform(0.1, 2) * rng.standard_t(4, count)


def kernel_mean(function, centre, width, kinks):
    inside = [kink for kink in kinks if abs(kink - centre) < 12 * width]
    span = centre - 12 * width, centre + 12 * width
    density = lambda g: np.exp(-0.5 * ((g - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))  # noqa: E731
    return integrate.quad(lambda g: function(g) * density(g), *span, points=inside or None, epsabs=1e-13)[0]


def rule_of_thumb(row):
    return 1.06 * len(row) ** -0.2 * row.std(ddof=1)


def test_bandwidth_is_the_rule_of_thumb():
    row = values(0)
    assert bandwidth(row[None])[0][0, 0] == pytest.approx(rule_of_thumb(row))


@pytest.mark.parametrize("shift", [-6.0, -1.0, 0.0, 0.3, 5.0])
def test_smoothed_excess_matches_quadrature(shift):
    expected = kernel_mean(lambda g: max(g, 0), shift, 1.0, [0.0])
    assert smoothed_excess(np.array([shift]))[0][0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("tau", TAUS)
@pytest.mark.parametrize("epsilon", [0.05, 0.4])
def test_reach_is_the_worst_cvar_by_quadrature_and_the_papers_dual(tau, epsilon):
    row = values(int(tau * 10))

    def cvar_at(level):
        losses = [kernel_mean(lambda g: max(abs(g) - level, 0), c, rule_of_thumb(row), [-level, level]) for c in row]
        return level + worst_mean_by_dual(np.array(losses), tau) / epsilon

    expected = optimize.minimize_scalar(cvar_at, bounds=(0, 30), options={"xatol": 1e-6}).fun
    assert KdeRisk(epsilon, tau).reach(row[None])[0][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("tau", TAUS)
def test_cost_is_the_worst_expectation_by_quadrature_and_a_conic_solver(tau):
    row = values(3)
    costs = [kernel_mean(lambda g: max(90 * g, -20 * g), centre, rule_of_thumb(row), [0.0]) for centre in row]
    expected = worst_mean_by_primal(np.array(costs), tau)
    assert KdeRisk(0.05, tau).cost(row, 90, -20)[0] == pytest.approx(expected, rel=1e-6)


def test_the_far_side_counts_at_a_tiny_epsilon():
    row, epsilon = np.array([-0.9, 0.5]), 1e-18
    width, centres = rule_of_thumb(row), np.r_[row, -row]
    beyond = lambda level: stats.norm.sf((level - centres) / width)  # noqa: E731
    level = optimize.brentq(lambda level: np.log(beyond(level).sum() / 2 / epsilon), 1, 20)
    expected = (centres * beyond(level) + width * stats.norm.pdf((level - centres) / width)).sum() / 2 / epsilon
    assert KdeRisk(epsilon, 0.0).reach(row[None])[0][0] == pytest.approx(expected, rel=1e-8)


def test_many_gaussian_samples_give_the_gaussian_cvar():
    count = 20_000
    row = 10 + stats.norm.ppf((np.arange(count) + 0.5) / count)
    deviation = np.hypot(1, rule_of_thumb(row))
    expected = 10 + deviation * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert KdeRisk(0.05, 0.0).reach(row[None])[0][0] == pytest.approx(expected, abs=1e-3)


def test_without_spread_the_reach_is_the_value():
    reach, weights = KdeRisk(0.05, 0.1).reach(np.full((1, 5), -3.0))
    assert reach[0] == 3.0
    assert weights.sum() == pytest.approx(-1)


@given(st.integers(0, 10**6))
def test_reach_rises_with_tau_and_falls_with_epsilon(seed):
    row = values(seed, 30)[None]
    assert (np.diff([KdeRisk(0.05, tau).reach(row)[0][0] for tau in TAUS]) > -1e-9).all()
    assert (np.diff([KdeRisk(epsilon, 0.1).reach(row)[0][0] for epsilon in (1e-18, 1e-6, 0.05, 0.9)]) < 0).all()
