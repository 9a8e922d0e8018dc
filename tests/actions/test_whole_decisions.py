"""Breakers, blocks and stepped caps against full enumeration."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

from tests import nets
from tests.actions import judges
from tests.actions.judges import SOLVERS

STEPS = (0.0, 0.3, 0.6)


@cache
def random_tree(seed):
    """Four loads and two sgens on a random tree, whose loads pull some voltage too low."""
    rng, net = np.random.default_rng(seed), nets.chain([0.0] * 4)
    net.line["from_bus"] = [rng.integers(max(bus - 2, 0), bus) for bus in range(1, 5)]
    net.line["r_ohm_per_km"] = rng.uniform(3, 6, 4)
    net.load["p_mw"], net.load["q_mvar"] = rng.uniform(0.4, 0.8, 4), rng.uniform(0, 0.2, 4)
    net.load["shed_price_per_mwh"] = rng.uniform(200, 600, 4)
    pp.create_sgens(net, [3, 4], 0.0, sn_mva=rng.uniform(2.5, 3, 2))
    return net


def study(kind, seed):
    """Return the net, and each state that its whole decisions can take, as the MW of the loads and of the sgens."""
    net = copy.deepcopy(random_tree(seed))
    loads = net.load.p_mw.to_numpy()
    if kind == "steps":
        net.sgen = net.sgen.assign(p_mw=0.9 * net.sgen.sn_mva, curtailment="cap", cap_steps="0 0.3 0.6")
        net.load["max_shed_ratio"] = 0.0
        return net, [(loads, net.sgen.sn_mva * caps) for caps in product((*STEPS, 0.9), repeat=2)]
    net.load["shedding"] = "switch"
    if kind == "blocks":
        net.load["block"] = ["a", "b", "a", None]
        return net, [(loads * (a, b, a, c), 0.0) for a, b, c in product((0, 1), repeat=3)]
    return net, [(loads * on, 0.0) for on in product((0, 1), repeat=4)]


def cost_of(net, wanted, loads, sgens):
    net.load["q_mvar"], net.load["p_mw"], net.sgen["p_mw"] = wanted.q_mvar * loads / wanted.p_mw, loads, sgens
    try:
        return judges.hourly_cost(net, wanted.p_mw) if judges.holds(judges.flow(net)) else np.inf
    except pp.LoadflowNotConverged:
        return np.inf


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", ["switch", "blocks", "steps"])
def test_whole_decisions_match_full_enumeration(kind, seed):
    net, states = study(kind, seed)
    trial = copy.deepcopy(net)
    costs = [cost_of(trial, net.load, *state) for state in states]
    assert costs[-1] == np.inf  # so something must be done
    for solver in SOLVERS:
        result = nets.deterministic(net, solver=solver)
        assert result.cost == pytest.approx(min(costs), abs=1e-3 * result.action_cost)
        assert result.cost - result.gap <= min(costs) + 1e-4


def test_breakers_beside_a_share_match_enumeration_with_a_root_search():
    net = judges.feeder()
    net.load = net.load.assign(shedding=["switch", "switch", None], shed_price_per_mwh=[100.0, 900.0, 900.0])
    net.load.loc[0, "p_mw"] = 0.2
    net.load.loc[2, "p_mw"] = 0.5
    trial, costs = copy.deepcopy(net), []

    def margin(kept, on):
        cost_of(trial, net.load, net.load.p_mw * (*on, kept), net.sgen.p_mw)
        return trial.res_bus.vm_pu.min() - 0.95

    for on in product((0, 1), repeat=2):
        if margin(0, on) > 0:
            margin(1 if margin(1, on) > 0 else brentq(margin, 0, 1, (on,), xtol=1e-6), on)
            costs.append(judges.hourly_cost(trial, net.load.p_mw))
    for solver in SOLVERS:
        result = nets.deterministic(net, solver=solver)
        assert result.cost == pytest.approx(min(costs), rel=1e-3)
    assert result.orders.order.tolist() == ["switch", "share"]


def test_a_block_goes_off_together_across_feeders_and_tables():
    net = nets.chain([2.0, 0.1])
    net.line.loc[1, "in_service"] = False
    pp.create_ext_grid(net, 2)
    pp.create_sgen(net, 2, 0.05)
    net.load["block"], net.sgen["block"] = 7, 7.0
    result = nets.deterministic(net, shedding="switch", curtailment="switch")
    assert result.orders[["element", "index", "value"]].values.tolist() == [
        ["load", 0, 0],
        ["load", 1, 0],
        ["sgen", 0, 0],
    ]
    assert result.cost == pytest.approx(2.1 * judges.SHED)
