import logging

import gurobipy as gp
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_drcc
from tests import nets
from tests.random_nets import random_net


def crowded():
    net = nets.chain([0.1] * 5, r_ohm=1.0)
    rng = np.random.default_rng(0)
    pp.create_loads(net, rng.integers(1, 6, 2100), rng.uniform(0.001, 0.002, 2100))
    return net


def test_a_model_past_the_bundled_licence_finishes_under_auto(caplog):
    expected = nets.solve(crowded(), solver="highs")
    with caplog.at_level(logging.INFO, "pp_drcc"):
        result = nets.solve(crowded())
    assert result.cost == pytest.approx(expected.cost, abs=result.gap + expected.gap)
    if result.solver == "gurobi":
        pytest.skip("this Gurobi licence has no size limit")
    assert "10010" in caplog.text
    with pytest.raises(pp_drcc.InputError, match=r"licence.*solver='auto'"):
        nets.solve(crowded(), solver="gurobi")


def test_auto_carries_on_with_its_cuts_when_the_licence_fails_midway(evening, monkeypatch):
    expected, real, calls = nets.solve(evening), gp.Model.optimize, []

    def failing(model):
        calls.append(None)
        if len(calls) > 4:
            raise gp.GurobiError(gp.GRB.Error.SIZE_LIMIT_EXCEEDED, "Model too large")
        real(model)

    monkeypatch.setattr(gp.Model, "optimize", failing)
    result = nets.solve(evening)
    assert result.solver == "highs"
    assert result.iterations <= expected.iterations + 1
    assert result.cost == pytest.approx(expected.cost, abs=result.gap + expected.gap, rel=1e-12)  # a gap can be 0


@pytest.mark.parametrize("seed", [11, 26, 234])
def test_highs_ends_as_gurobi_does_on_a_grid_far_beyond_its_limits(seed):
    def end(solver):
        net = random_net(seed)
        net.load["scaling"] *= 4
        net.sgen["scaling"] *= 6
        nets.with_battery(net, net.load.bus.iloc[-1])
        try:
            return nets.solve(net, formulation="paper", solver=solver, buy_price=[90.0] * 5).cost
        except pp_drcc.InfeasibleError as error:
            return error.violations.excess.max()

    assert end("highs") == pytest.approx(end("auto"), rel=0.01)


def test_auto_takes_highs_without_a_licence(evening, monkeypatch):
    def unlicensed(**_):
        raise gp.GurobiError(gp.GRB.Error.NO_LICENSE, "License expired")

    monkeypatch.setattr(gp, "Env", unlicensed)
    assert nets.solve(evening).solver == "highs"


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_the_library_prints_nothing(day, solver, capfd):
    nets.solve(nets.with_battery(day[0]), profiles=day[1].iloc[:3], buy_price=-20, solver=solver)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def slow_clock(monkeypatch):
    """Each call of Gurobi takes 1,000 s, and nothing else takes any time."""
    nets.clock_that_runs_in_gurobi(monkeypatch, lambda model: 1000)


def test_time_limit_ends_with_a_safe_schedule_and_a_true_gap(evening, slow_clock):
    best = pp_drcc.drcc_opf(evening)
    early = pp_drcc.drcc_opf(evening, time_limit=1000 * (best.iterations - 2))
    assert not early.optimal
    assert early.iterations < best.iterations
    assert early.cost - early.gap <= best.cost < early.cost
    assert evening.res_drcc_bus.margin_pu.min() > -1e-6
    assert "time_limit" in repr(early)


def test_time_limit_without_a_safe_schedule_is_an_error(evening, slow_clock):
    with pytest.raises(pp_drcc.NotConvergedError, match="time_limit ran out"):
        pp_drcc.drcc_opf(evening, time_limit=500, max_import_mw=3.9, max_export_mw=-3.0)  # no plain schedule holds


def test_time_limit_keeps_the_reliability_that_was_shown(evening, slow_clock):
    result = pp_drcc.drcc_opf(evening, reliability=0.95, time_limit=5000)
    assert not result.optimal
    assert result.reliability_bound >= 0.95
    assert result.shed_mwh < 1.15 * pp_drcc.drcc_opf(evening, reliability=0.95).shed_mwh  # all shed is 3.8 times


@pytest.mark.parametrize("where", ["gurobipy.Model.optimize", "pp_drcc.Result.tables"])
def test_ctrl_c_leaves_the_net_as_it_was(evening, monkeypatch, where):
    nets.deterministic(evening)
    before, cost = nets.snapshot(evening), evening.res_cost

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(where, interrupt)
    with pytest.raises(KeyboardInterrupt):
        pp_drcc.drcc_opf(evening)
    nets.assert_unchanged(evening, before)
    assert (evening.OPF_converged, evening.res_cost) == (True, cost)


def test_many_substations_at_their_ratings_close_the_gap_in_few_iterations():
    """Within a small trust region the duals are large, and by themselves they leave the bound where it is."""
    net = pn.mv_oberrhein(include_substations=True)
    net.load["scaling"], net.sgen["scaling"] = 0.949, 0.0
    result = nets.solve(net, seed=100)
    assert result.gap <= 1e-3 * result.action_cost
    assert result.iterations < 60


def test_a_large_grid_is_safe_soon_after_its_gap_has_closed():
    """Among thousands of limits some cut always misses a little, so ordinary steps stay just beyond one."""
    net = pn.mv_oberrhein(include_substations=True)
    net.load["scaling"], net.sgen["scaling"] = 0.949, 0.0
    results = [nets.solve(net, seed=seed) for seed in (103, 105, 106)]
    assert all(result.optimal for result in results)
    assert sum(result.iterations for result in results) < 95  # 106 without the restoration step


def test_without_errors_a_cap_is_solved_as_the_share_that_it_is(evening):
    by_cap, by_share = (nets.deterministic(evening, shedding=order) for order in ("cap", "share"))
    assert by_cap.cost == pytest.approx(by_share.cost, rel=1e-9)
    assert by_cap.iterations == by_share.iterations
