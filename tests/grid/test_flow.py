"""The batched power flow, with `runpp` as the judge of each case."""

import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import read_grid
from pp_drcc.grid.internals import run_power_flow, stand_in
from tests import nets
from tests.grid.flows import assert_as_runpp, draw_of, flows, random_errors
from tests.meshed_nets import meshed_net, substation


@pytest.mark.parametrize(
    ("seed", "kind"),
    [(0, {}), (1, {}), (2, {"gens": True}), *((k, {"gens": True, "q_limits": True}) for k in range(3))],
)
def test_meshed_nets_agree_with_runpp(seed, kind):
    net = meshed_net(seed, voltage_dependent=seed == 1, **kind)
    before, grid = nets.snapshot(net), read_grid(net)
    nets.assert_unchanged(net, before)
    assert any(feeder.meshed and feeder.linear is None for feeder in grid.feeders)
    assert_as_runpp(net, grid, random_errors(grid, 2, seed))


def test_the_random_nets_connect_slacks_and_reach_reactive_limits():
    grids = [read_grid(meshed_net(seed, gens=True, q_limits=True, voltage_dependent=seed == 1)) for seed in range(3)]
    assert any(len(feeder.slacks) > 1 for grid in grids for feeder in grid.feeders)
    holding = [
        np.isclose(flow.values[feeder.ac.sources.held], 100 * feeder.ac.sources.vm_pu[:, None]).ravel()
        for seed, grid in enumerate(grids)
        for feeder, flow in zip(grid.feeders, flows(grid, random_errors(grid, 2, seed)), strict=True)
    ]
    assert 0.2 < np.concatenate(holding).mean() < 0.9


def confirmed_twin(net):
    grid, voltage, twin = read_grid(net), np.full(len(net.bus), np.nan, complex), stand_in(net)
    for feeder, flow in zip(grid.feeders, flows(grid, np.zeros((len(grid.supplied), 1))), strict=True):
        voltage[feeder.buses] = flow.voltage[feeder.bus_node, 0]
    assert not run_power_flow(stand_in(net), 1.00001 * voltage)
    assert run_power_flow(twin, voltage)
    return twin


def test_the_ill_conditioned_grid_gets_its_high_voltage_solution():
    net = pn.case11_iwamoto()
    net.line["max_i_ka"] = 10.0
    net.load["scaling"] = 0.997  # just below collapse
    pp.runpp(net, numba=False, max_iteration=30)  # from its own start it finds the low one
    assert confirmed_twin(net).res_bus.vm_pu.min() > net.res_bus.vm_pu.min() + 0.01


def test_runpp_confirms_a_net_with_gens_at_their_limits():
    twin = confirmed_twin(meshed_net(0, gens=True, q_limits=True))
    assert np.isclose(twin.res_gen.q_mvar.abs(), twin.gen.max_q_mvar).any()


def test_runpp_needs_one_iteration_at_most_beside_an_open_line_and_leaves_the_nets_results():
    net = substation()
    pp.create_switch(net, 2, pp.create_line(net, 1, 2, 4.0, "NA2XS2Y 1x240 RM/25 12/20 kV"), "l", closed=False)
    nets.runpp(net).load["p_mw"] = 5.0
    before = nets.snapshot(net)
    twin = confirmed_twin(net)
    nets.assert_unchanged(net, before)
    assert twin._ppc["iterations"] <= 1
    np.testing.assert_allclose(twin.res_line, nets.runpp(net).res_line, atol=1e-6)


def test_one_line_converges_up_to_the_nose_of_its_curve():
    (feeder,) = read_grid(nets.chain([1.0])).feeders
    r, x = 0.04, 0.02
    nose_mw = 1 / (2 * (r + np.hypot(r, x)))
    p_mw = nose_mw * np.array([0.1, 0.9, 0.9999, 1.001, 3.0, np.nan])
    flow = feeder.flow(Draw(np.zeros(1), np.ones(1), np.full(1, np.inf)), p_mw[None])
    half = 0.5 - r * p_mw[:3]
    expected = np.sqrt(half + np.sqrt(half**2 - (r * r + x * x) * p_mw[:3] ** 2))
    assert flow.converged.tolist() == [True] * 3 + [False] * 3
    np.testing.assert_allclose(flow.values[1, :3], 100 * expected, atol=1e-5)
    assert np.isnan(flow.values[:, 3:]).all()
    assert np.isnan(flow.voltage[:, 3:]).all()


@pytest.mark.parametrize("kind", [{}, {"gens": True, "q_limits": True}, {"control": "discrete"}], ids=str)
def test_a_case_depends_neither_on_the_others_nor_on_the_start(kind):
    grid = read_grid(meshed_net(0, **kind), run_control=True)
    feeder = grid.feeders[0]
    draw, errors = draw_of(grid, feeder), random_errors(grid, 37, spread=0.1)[feeder.members]
    errors[:, 20] = 1e3
    together = feeder.flow(draw, errors)
    assert np.flatnonzero(~together.converged).tolist() == [20]
    alone = np.hstack([feeder.flow(draw, errors[:, [case]]).values for case in range(37)])
    np.testing.assert_allclose(together.values, alone, atol=1e-5)
    for start in (feeder.flow(draw, errors[:, ::-1]), feeder.flow(draw, errors[:, :1])):
        np.testing.assert_allclose(feeder.flow(draw, np.asfortranarray(errors), start=start).values, alone, atol=1e-5)


def test_a_worker_with_read_only_arrays_gets_the_same_values():
    grid = read_grid(meshed_net(0))
    feeder, buffers = grid.feeders[0], []
    draw, errors = draw_of(grid, feeder), random_errors(grid, 5)[feeder.members]
    expected = feeder.flow(draw, errors).values
    sent = pickle.dumps((feeder, draw, errors), protocol=5, buffer_callback=buffers.append)
    feeder, draw, errors = pickle.loads(sent, buffers=[bytes(buffer) for buffer in buffers])
    assert not errors.flags.writeable
    assert feeder.ac.wiring.ends.flags.writeable  # or each worker would compile again
    np.testing.assert_array_equal(feeder.flow(draw, errors).values, expected)


def test_a_cap_bounds_the_error_and_lindistflow_measures_the_same_demand():
    (feeder,) = read_grid(nets.chain([0.5, 0.25])).feeders
    draw = Draw(np.array([0.5, 0.25]), np.array([1 + 0.5j, 1.0]), np.array([-0.1, np.inf]))
    errors = np.random.default_rng(0).normal(0, 0.1, (2, 21))
    first, second = 0.5 + (1 + 0.5j) * np.minimum(errors[0], -0.1), 0.25 + errors[1]
    np.testing.assert_allclose(feeder.demand(draw, errors), [0 * first, first, second])
    values = feeder.linear.measure(draw, errors)
    np.testing.assert_allclose(values[2], 100 * (1 - 0.04 * (first.real + 2 * second) - 0.02 * first.imag))
    np.testing.assert_allclose(values[3:5], np.abs([first + second, second]) * feeder.linear.percent_per_mva[:, None])
    np.testing.assert_allclose(values[5], first.real + second)


def test_neighbours_are_adjacent_voltages_and_adjacent_loadings():
    net = nets.chain([0.1, 0.1, 0.1])
    assert read_grid(net).feeders[0].neighbours.T.tolist() == [[1, 0], [2, 1], [3, 2], [5, 4], [6, 5]]
    pp.create_line_from_parameters(net, 0, 1, 1.0, 1.0, 1.0, 0.0, 1.0)
    assert not read_grid(net).feeders[0].meshed


def test_an_sgen_that_runpp_would_clip_gets_a_warning():
    net = nets.chain([0.1])
    pp.create_sgen(net, 1, 0.1, 0.5, max_q_mvar=0.2)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.warns(UserWarning, match="sgen 0: enforce_q_lims"):
        assert not read_grid(net).feeders[0].fixed_demand.any()
    net.sgen["q_mvar"] = 0.2
    grid = read_grid(net)
    assert_as_runpp(net, grid, np.zeros((2, 1)))


def test_dead_gens_a_lone_slack_and_a_tiny_line_beside_a_gen():
    net = nets.chain([0.3, 0.3, 0.3])
    island, lone = pp.create_buses(net, 2, 10.0)
    pp.create_gen(net, island, 5.0)
    pp.create_gen(net, 1, 7.0, in_service=False)
    pp.create_gen(net, lone, 9.0, slack=True)
    pp.create_gen(net, 2, 0.2, 0.99)
    pp.create_gen(net, 0, 0.1)
    pp.create_xward(net, island, 0, 0, 0, 0, 1, 1, 1.0)
    pp.create_ward(net, lone, 0.4, 0.1, 0.2, 0.0)
    net.line.loc[2, "length_km"] = 1e-4
    grid = read_grid(net)
    assert [feeder.slacks for feeder in grid.feeders] == [(("ext_grid", 0),), (("gen", 2),)]
    alone = assert_as_runpp(net, grid, random_errors(grid, 2))[1]
    assert alone.slopes(np.array([1]), np.ones((1, 2)))[0].tolist() == [[1]]
    assert alone.slopes(np.zeros(0, int), np.ones((0, 2)))[0].shape == (1, 0)
    feeder = grid.feeders[1]
    np.testing.assert_allclose(feeder.linear.measure(draw_of(grid, feeder), np.zeros((0, 2))), alone.values)
    assert flows(grid, np.zeros((3, 0)))[0].values.shape == (8, 0)


def test_strain_is_the_largest_move_from_no_load():
    grid = read_grid(nets.chain([0.5, 0.5]))
    (flow,) = flows(grid, random_errors(grid, 20))
    assert flow.strain == pytest.approx(np.abs(flow.voltage - 1).max())
