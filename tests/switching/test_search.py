import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.topology
import pytest
from pandapower.toolbox import nets_equal

import pp_drcc
from pp_drcc.switching import read_switchgear, with_layout
from tests import nets
from tests.switching.studies import conditions_of, operation_cost, opf_cost, radial_layouts, random_net, search, solve


def free(net, closed):
    """A cost under which every layout ties."""
    return 100.0


def operated(net, closed):
    switchgear = read_switchgear(net)
    changed = closed != switchgear.closed
    return list(zip(switchgear.table[changed].tolist(), switchgear.index[changed].tolist(), strict=True))


def unsupplied(net, closed):
    return pandapower.topology.unsupplied_buses(with_layout(net, read_switchgear(net), closed))


def add_line(net, one, other, **columns):
    return pp.create_line_from_parameters(net, one, other, 1.0, 4.0, 2.0, 0.0, 1.0, **columns)


@pytest.fixture
def ring():
    """Buses 0 to 4 in a ring, with switches 2k and 2k + 1 at the ends of line k. Line 4 is open at both."""
    net = nets.chain([0.1] * 4)
    add_line(net, 4, 0)
    for line in net.line.itertuples():
        for bus in (line.from_bus, line.to_bus):
            pp.create_switch(net, bus, line.Index, "l", closed=line.Index != 4, controllable=True)
    return net


@pytest.mark.parametrize(("seed", "buses", "ties"), [(0, 7, 2), (3, 7, 2), (1, 9, 3), (13, 9, 3)])
def test_small_nets_match_full_enumeration(seed, buses, ties):
    net = random_net(seed, buses, ties)
    switchgear = read_switchgear(net)
    cost = cache(lambda closed: opf_cost(net, np.array(closed)))
    closed, _ = search(net, lambda _, closed: cost(tuple(closed)))
    least = min(cost(tuple(layout)) + operation_cost(switchgear, layout) for layout in radial_layouts(net))
    assert cost(tuple(closed)) + operation_cost(switchgear, closed) == pytest.approx(least, rel=1e-6)


def test_oberrhein_sheds_less_by_moving_load():
    net = nets.stock("oberrhein load")
    net.switch["controllable"] = True
    closed, solved = search(net)
    assert len(solved) <= 10
    assert (~closed).sum() == 6
    assert not unsupplied(net, closed)
    assert solve(net, closed).shed_mw.to_numpy().sum() < 14.96433 - 0.03


def test_the_order_of_rows_and_the_types_of_columns_change_nothing():
    net = random_net(7, 9, 3)
    before, shuffled = copy.deepcopy(net), copy.deepcopy(net)
    for table in ("bus", "line", "switch", "load", "ext_grid"):
        shuffled[table] = net[table].sample(frac=1, random_state=1).convert_dtypes()
    assert np.array_equal(search(net, free)[1], search(shuffled, free)[1])
    assert nets_equal(net, before)


def test_an_edge_opens_with_its_cheapest_switch_and_closes_with_all(ring):
    ring.switch["operation_price"] = [0.0] * 4 + [0.02, 0.01] + [0.0] * 4
    assert operated(ring, search(ring)[0]) == [("switch", 5), ("switch", 8), ("switch", 9)]


def test_a_tie_or_a_high_price_moves_nothing(ring):
    assert not operated(ring, search(ring, free)[0])
    ring.switch["operation_price"] = 5.0
    assert not operated(ring, search(ring)[0])


def test_a_meshed_net_is_opened_once(ring):
    ring.switch["closed"] = True
    assert operated(ring, search(ring)[0]) == [("switch", 4)]


def test_all_is_resupplied_at_any_price_and_what_is_out_of_reach_stays(ring):
    ring.switch["operation_price"] = 1e6
    ring.line.loc[[1, 2], "in_service"] = False
    island = pp.create_bus(ring, 10.0)
    pp.create_switch(ring, 2, island, "b", closed=False, controllable=True)
    closed, _ = search(ring)
    assert operated(ring, closed) == [("switch", 8), ("switch", 9)]
    assert unsupplied(ring, closed) == {2, island}


def test_a_line_that_a_fixed_switch_holds_open_is_left_alone(ring):
    ring.switch.loc[9, "controllable"] = False
    closed, solved = search(ring, free)
    assert len(solved) == 1
    assert not operated(ring, closed)


def test_a_controllable_line_of_no_impedance_is_a_branch_like_any_other(ring):
    ring.line.loc[2, "length_km"] = 0.0
    assert operated(ring, search(ring)[0]) == [("switch", 4), ("switch", 8), ("switch", 9)]


def test_load_moves_away_from_a_slack_with_an_import_limit():
    net = nets.chain([0.05] * 21, r_ohm=0.1, x_ohm=0.1)
    pp.create_ext_grid(net, 21)
    net.line["controllable"] = True
    conditions = conditions_of(net, max_import={("ext_grid", 0): np.array([0.16])})
    _, solved = search(net, free, conditions)
    assert np.flatnonzero(~solved[0]).tolist() == [3]


def substation():
    """Two transformers in parallel through bus couplers 0 and 1, with switches 2 and 3."""
    net = nets.empty()
    pp.create_buses(net, 4, [110.0, 110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    pp.create_switches(net, [0, 2], [1, 3], "b")
    for side in (0, 1):
        pp.create_transformer(net, side, 2 + side, "25 MVA 110/20 kV")
        pp.create_switch(net, side, side, "t")
    pp.create_load(net, 2, 35.0)
    net.switch["controllable"] = True
    return net


def test_transformers_in_parallel_stay_so_and_a_standby_is_switched_in():
    net = substation()
    assert not operated(net, search(net)[0])
    net.switch.loc[3, "closed"] = False
    assert operated(net, search(net)[0]) == [("switch", 3)]


@pytest.mark.parametrize(("fault", "operations"), [(False, []), (True, [4, 5])])
def test_a_three_winding_standby_is_switched_in_only_when_needed(fault, operations):
    net = substation()
    net.switch["controllable"] = False
    net.load["p_mw"] = 5.0
    tertiary = pp.create_bus(net, 10.0)
    pp.create_transformer3w(net, 0, 2, tertiary, "63/25/38 MVA 110/20/10 kV")
    for bus in (0, 2, tertiary):
        pp.create_switch(net, bus, 0, "t3", closed=False, controllable=bus != tertiary)
    net.trafo["in_service"] = not fault
    assert operated(net, search(net, free)[0]) == [("switch", index) for index in operations]


def under_a_ring(infeeds=1, ring_is_switched=False):
    """A fixed 110 kV ring feeds two substations. Switches 0 and 1 say which of them feeds bus 5."""
    net = nets.empty()
    pp.create_buses(net, 7, [110.0] * 3 + [20.0] * 3 + [110.0])
    for bus in (6, 2)[:infeeds]:
        pp.create_ext_grid(net, bus)
    for side in (0, 1):
        pp.create_transformer(net, side + 1, 3 + side, "25 MVA 110/20 kV")
        line = pp.create_line(net, 3 + side, 5, 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_switch(net, 5, line, "l", closed=side == 0, controllable=True)
    pp.create_lines(net, [0, 1, 2], [1, 2, 0], 20, "149-AL1/24-ST1A 110.0")
    pp.create_switch(net, 6, 0, "b", controllable=ring_is_switched)
    pp.create_loads(net, [3, 5], [17, 7])
    return net


@pytest.mark.parametrize("options", [{}, {"infeeds": 2}, {"ring_is_switched": True}], ids=str)
def test_load_moves_under_a_fixed_mesh_which_stays_as_it_is(options):
    net = under_a_ring(**options)
    result = pp_drcc.drcc_opf(net)
    assert result.orders[["element", "index", "value"]].values.tolist() == [["switch", 0, 0], ["switch", 1, 1]]
    assert result.meshed
    nets.assert_safe(net, result)
    net.switch["controllable"] = False
    assert nets.solve(net).shed_mwh > 0.5


@pytest.mark.parametrize("seed", [1, 2])
def test_under_a_fixed_mesh_the_search_matches_full_enumeration(seed):
    net = random_net(seed, 9, 3)
    switchgear, layouts = read_switchgear(net), radial_layouts(net)
    net.ext_grid["bus"] = tops = pp.create_buses(net, 2, 10.0)
    pp.create_lines_from_parameters(net, [*tops, 0, tops[0]], [0, 1, 1, 1], 1.0, 0.5, 0.5, 0.0, 1.0)
    net.ext_grid["vm_pu"] = 1.01
    cost = cache(lambda closed: opf_cost(net, np.array(closed)))
    closed, _ = search(net, lambda _, closed: cost(tuple(closed)))
    least = min(cost(tuple(layout)) + operation_cost(switchgear, layout) for layout in layouts)
    assert cost(tuple(closed)) + operation_cost(switchgear, closed) == pytest.approx(least, rel=1e-6)


def test_without_any_schedule_the_best_screened_layout_is_returned(ring):
    assert operated(ring, search(ring, lambda net, closed: np.inf)[0]) == [("switch", 4), ("switch", 8), ("switch", 9)]


@pytest.mark.parametrize("meshed", [False, True])
def test_out_of_time_one_radial_layout_is_still_solved(evening, meshed):
    evening.line["controllable"] = True
    evening.line["in_service"] |= meshed
    closed, solved = search(evening, out_of_time=lambda: True)
    assert np.array_equal(solved, [closed])
    assert len(operated(evening, closed)) == (5 if meshed else 0)
    assert not unsupplied(evening, closed)


@pytest.mark.filterwarnings("ignore:Zero-sequence")
def test_under_unbalanced_the_full_solve_chooses_the_layout(ring):
    """Phase a is loaded at bus 1 and phase b at bus 4. Bus 2 is nearer to bus 1, but its load is on phase a."""
    ring.load = ring.load.assign(p_mw=[0.3, 0.2, 0.0, 0.3], phases=["a", "a", "abc", "b"])
    ring.line = ring.line.assign(r0_ohm_per_km=4.0, x0_ohm_per_km=2.0, c0_nf_per_km=0.0)
    ring.line["length_km"] = [1.0, 1.0, 0.5, 0.6, 1.0]
    result = nets.deterministic(ring, unbalanced=True)
    assert result.orders.query("element == 'switch'")[["index", "value"]].values.tolist() == [[2, 0], [8, 1], [9, 1]]
    with pytest.warns(pp_drcc.DrccWarning, match="unbalanced"):
        assert nets.deterministic(ring).switch_closed.loc[0, [2, 3]].all()


@pytest.mark.filterwarnings("ignore:Zero-sequence")
def test_a_tie_that_lacks_a_phase_is_passed_over(ring):
    ring.load["p_mw"] = 0.3
    assert nets.deterministic(ring, unbalanced=True).switch_closed.loc[0, [8, 9]].all()
    ring.line["phases"] = ["abc"] * 4 + ["a"]
    result = nets.deterministic(ring, unbalanced=True)
    assert result.switch_closed.loc[0].tolist() == ring.switch.closed.tolist()
    assert result.shed_mwh > 0
    ring.load["max_shed_ratio"] = 0.0
    with pytest.raises(pp_drcc.InfeasibleError, match="min_vm_pu"):
        nets.deterministic(ring, unbalanced=True)
