import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import pp_drcc
from tests import nets
from tests.random_nets import random_net


def test_chain_matches_the_closed_form():
    linear = pp_drcc.lindistflow(nets.chain([0.5, 0.25]))
    assert {0: {0, 1, 2}, 1: {1, 2}, 2: {2}} == linear.W
    common_lines = np.array([[0, 0, 0], [0, 1, 1], [0, 1, 2]])
    np.testing.assert_allclose(linear.R, 0.04 * common_lines)
    np.testing.assert_allclose(linear.X, 0.02 * common_lines)
    np.testing.assert_allclose(linear.res_bus.vm_pu, [1, 0.97, 0.96])
    np.testing.assert_allclose(linear.res_line.p_mw, [0.75, 0.25])


def test_downstream_sets_are_the_descendants(evening):
    tree = nx.bfs_tree(pp.topology.create_nxgraph(evening), 0)
    assert {bus: {bus} | nx.descendants(tree, bus) for bus in tree} == pp_drcc.lindistflow(evening).W


def test_matrices_give_the_voltages(evening):
    linear = pp_drcc.lindistflow(evening)
    p_mw, q_mvar = nets.runpp(evening).res_bus.p_mw, evening.res_bus.q_mvar
    np.testing.assert_allclose(linear.res_bus.vm_pu, 1 - linear.R @ p_mw - linear.X @ q_mvar, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_close_to_runpp_at_light_load(seed):
    net = random_net(seed)
    net.load["scaling"] *= 0.1
    net.sgen["scaling"] *= 0.1
    linear, judge = pp_drcc.lindistflow(net), nets.runpp(net)
    np.testing.assert_allclose(linear.res_bus.vm_pu, judge.res_bus.vm_pu, atol=1e-3)
    np.testing.assert_allclose(linear.res_line.p_mw, judge.res_line.p_from_mw, atol=0.02)
    np.testing.assert_allclose(linear.res_trafo.p_mw, judge.res_trafo.p_hv_mw, atol=0.02)
    np.testing.assert_allclose(linear.res_trafo3w.p_mw, judge.res_trafo3w.p_hv_mw, atol=0.02)
