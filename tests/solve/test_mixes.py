"""Three-phase streets with a mix of features get a safe schedule in few iterations."""

import pytest

import pp_drcc
from tests import mixes

SEEDS = [0, 4, 11, 19, 22, 25, 49]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mix_gets_a_safe_schedule_in_few_iterations(seed):
    study = mixes.mix(seed)
    result = mixes.solve(study)
    assert result.iterations < 150
    assert mixes.is_safe(study, result)


def test_equal_shares_reach_a_reliability_that_takes_more_than_the_safest_level():
    """The errors have long tails, so only shedding and curtailing ever more passes the test."""
    study = mixes.mix(10154)
    assert study.features >= {"equal", "reliability", "skewed"}
    assert mixes.is_safe(study, mixes.solve(study))


@pytest.mark.parametrize("seed", [147, 10105])
def test_a_street_far_beyond_its_limits_is_told_so_and_not_that_the_search_failed(seed):
    error = mixes.solve(mixes.mix(seed))
    assert isinstance(error, pp_drcc.InfeasibleError)


def test_the_seeds_cover_envelopes_curves_reliability_and_each_allocation():
    features = set().union(*(mixes.mix(seed).features for seed in SEEDS))
    assert features >= {"envelopes", "floors", "curves", "reliability", "equal", "cheapest", "cap", "switch", "taps"}


def test_the_judge_finds_fault_with_a_schedule_that_ignores_the_errors():
    study = mixes.mix(1)
    assert not mixes.is_safe(study, mixes.solve(study, method="deterministic"))


@pytest.mark.parametrize(("seed", "most_iterations"), [(67, 150), (61, 300)])
def test_breakers_beside_envelopes_reach_a_reliability_in_a_bounded_search(seed, most_iterations):
    """The first tempts each level to try every setting of the breakers. The second gathers cuts until some must go."""
    study = mixes.mix(seed)
    assert study.features >= {"envelopes", "reliability", "switch"}
    result = mixes.solve(study)
    assert result.optimal
    assert result.iterations < most_iterations
    assert mixes.is_safe(study, result)
