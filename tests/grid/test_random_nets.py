"""Properties of the whole call on random nets, with `runpp` as the judge."""

import numpy as np
import pytest

import pp_drcc
from tests import nets
from tests.random_nets import disguised, random_net

SEEDS = range(10)


def test_the_random_nets_hold_every_kind_of_element_and_need_action():
    made = [random_net(seed) for seed in SEEDS]
    for table in ("trafo", "trafo3w", "impedance", "gen", "shunt", "ward", "motor", "storage", "asymmetric_sgen"):
        assert any(len(net[table]) for net in made), table
    assert sum(max(nets.excesses(nets.runpp(net))) > 0 for net in made) >= 7


@pytest.mark.parametrize("seed", SEEDS)
def test_schedule_and_tables_agree_with_runpp(seed):
    net = random_net(seed, voltage_dependent=seed % 2)
    before = nets.snapshot(net)
    result = nets.deterministic(net)
    nets.assert_unchanged(net, before, results_too=False)
    nets.assert_safe(net, result)
    judge = nets.runpp(result.apply(net))
    np.testing.assert_allclose(net.res_drcc_bus.vm_pu, judge.res_bus.vm_pu, atol=1e-8)
    for table in ("line", "trafo", "trafo3w"):
        ours, theirs = net[f"res_drcc_{table}"].loading_percent, judge[f"res_{table}"].loading_percent
        np.testing.assert_allclose(ours.fillna(0), theirs.fillna(0), atol=1e-5)
    exchange = np.r_[judge.res_ext_grid.p_mw, judge.res_gen.p_mw]
    shedding = result.shed_mw.iloc[0] @ net.load.shed_price_per_mwh.fillna(300)
    assert result.cost == pytest.approx(np.maximum(90 * exchange, 45 * exchange).sum() + shedding, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_validation_counts_what_runpp_finds(seed):
    net = random_net(seed, voltage_dependent=seed % 2)
    with pytest.warns(pp_drcc.DrccWarning, match="epsilon=0.8"):  # so that some cases fail
        result = nets.solve(net, epsilon=0.8)
    errors = nets.gaussian(net, 8, seed + 1)
    excesses = [nets.excesses(nets.runpp(nets.with_errors(net, result, row))) for _, row in errors.iterrows()]
    assert pp_drcc.validate(net, result, errors).reliability == np.mean([max(pair) <= 0 for pair in excesses])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["deterministic", "kde"])
def test_answer_does_not_depend_on_order_direction_or_base(seed, method):
    net = random_net(seed)
    plain, other = (nets.solve(own, method=method) for own in (net, disguised(net, seed)))
    assert other.cost == pytest.approx(plain.cost, abs=plain.gap + other.gap + 1e-3)
    for table in ("shed_mw", "curtailed_mw"):
        ours, theirs = (getattr(result, table).sort_index(axis=1) for result in (plain, other))
        assert ours.sum(axis=1)[0] == pytest.approx(theirs.sum(axis=1)[0], abs=1e-4)
        # The optimum is flat between neighbouring loads, so within the gap they can trade a little.
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
