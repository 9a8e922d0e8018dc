import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import replace_gen_by_sgen
from scipy.optimize import linprog

from pp_drcc.switching import read_switchgear, with_layout
from pp_drcc.switching.conditions import representative_periods
from pp_drcc.switching.fixed_loops import radial_equivalent
from pp_drcc.switching.network import read_network
from pp_drcc.switching.screening import Screen
from pp_drcc.switching.simplex import least_cuts
from pp_drcc.switching.starts import starting_layouts
from pp_drcc.switching.topology import Topology
from tests import nets
from tests.switching.studies import BUY, SELL, SHED, conditions_of


def screened(net, conditions, start=0):
    """Return the screened cost of a starting layout, and the net in that layout."""
    switchgear = read_switchgear(net)
    topology = Topology(radial_equivalent(read_network(net, switchgear, conditions.elements)), switchgear)
    layout = starting_layouts(topology)[start]
    cost = Screen(topology, conditions, periods=8, passes=6).cost(layout, topology.areas(layout))
    return cost, with_layout(net, switchgear, topology.device_states(layout))


@pytest.mark.parametrize("seed", range(25))
def test_least_cuts_agree_with_highs(seed):
    rng = np.random.default_rng(seed)
    rows, cuts = rng.integers(1, 12), rng.integers(0, 30)
    relief = rng.normal(0.5, 1.0, (rows, cuts)).round(1) * (rng.random((rows, cuts)) < 0.6)
    excess, price, most = rng.normal(1.0, 2.0, rows), rng.integers(-1, 5, cuts) * 1.0, rng.choice([0, 0.4, 1], cuts)
    bounds = [(0, upper) for upper in most] + [(0, None)] * rows
    peer = linprog(np.r_[price, np.full(rows, 50.0)], -np.hstack([relief, np.eye(rows)]), -excess, bounds=bounds)

    cut, shadow_price = least_cuts(relief, excess, price, most, 50.0)
    assert price @ cut + 50.0 * np.maximum(excess - relief @ cut, 0).sum() == pytest.approx(peer.fun, abs=1e-6)
    dual_value = shadow_price @ excess + np.minimum(price - shadow_price @ relief, 0) @ most
    assert dual_value == pytest.approx(peer.fun, abs=1e-6)


@pytest.mark.parametrize("start", [0, 1])
def test_losses_agree_with_runpp_through_taps_and_open_cables(start):
    net = nets.stock("oberrhein load")
    net.load["scaling"] = 0.3
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    net.switch["controllable"] = True
    cost, twin = screened(net, conditions_of(net), start)
    pp.runpp(twin, numba=False)
    assert cost / BUY == pytest.approx(twin.res_line.pl_mw.sum() + twin.res_trafo.pl_mw.sum(), rel=1e-3)


@pytest.mark.parametrize("second_slack", [False, True])
def test_a_load_on_a_fixed_ring_has_the_losses_of_runpp(second_slack):
    net = nets.chain([0.4, 0.0, 0.0])
    if second_slack:
        pp.create_ext_grid(net, 3)
    else:
        pp.create_line_from_parameters(net, 3, 0, 1.0, 4.0, 2.0, 0.0, 1.0)
    assert screened(net, conditions_of(net))[0] / BUY == pytest.approx(nets.runpp(net).res_line.pl_mw.sum(), rel=1e-3)


def test_asymmetric_elements_count_once_whether_or_not_they_can_be_cut():
    net = nets.chain([0.1, 0.1])
    pp.create_asymmetric_load(net, 2, 0.2, 0.1)
    losses = nets.runpp(net).res_line.pl_mw.sum()
    for asked in ([], ["unbalanced", "slack_voltage"]):
        assert screened(net, conditions_of(net, asked=asked))[0] / BUY == pytest.approx(losses, rel=1e-3)


def test_a_forecast_of_the_slacks_voltage_takes_the_place_of_the_nets():
    net = nets.chain([1.5])
    forecast = screened(net, conditions_of(net, slack_vm_pu={("ext_grid", 0): np.array([0.98])}))[0]
    assert forecast > 2 * screened(net, conditions_of(net))[0]
    net.ext_grid["vm_pu"] = 0.98
    assert forecast == pytest.approx(screened(net, conditions_of(net))[0])


def test_a_gen_counts_as_its_power():
    net = nets.chain([0.2, 0.2])
    pp.create_gen(net, 2, 0.8, scaling=0.5)
    with_gen, _ = screened(net, conditions_of(net))
    replace_gen_by_sgen(net)
    net.sgen[["q_mvar", "scaling"]] = 0.0, 0.5
    assert with_gen == pytest.approx(screened(net, conditions_of(net))[0])


@pytest.mark.parametrize(("case", "price", "optimum"), [("evening", BUY, 679.726), ("noon", SELL, -143.669)])
def test_the_estimate_is_near_the_ac_optimum(case, price, optimum):
    net = nets.case33bw(case)
    conditions = conditions_of(net, energy_price=np.array([price]))
    assert screened(net, conditions)[0] + price * conditions.demand.real.sum() == pytest.approx(optimum, abs=0.2)


@pytest.mark.parametrize("common", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("limit", ["import", "loading", "voltage"])
def test_errors_take_their_room_from_each_kind_of_limit(limit, common):
    """Four equal loads behind one resistance, where 2 MW may flow: they are cut until mean plus margin is 2 MW."""
    net = nets.chain([1.0], r_ohm=0.001, x_ohm=0.0, max_i_ka=2 / (np.sqrt(3) * 10) if limit == "loading" else 9.0)
    pp.create_loads(net, [1, 1, 1], 1.0)
    if limit == "voltage":
        net.bus["min_vm_pu"] = 1 - 2 * 0.001 / 10**2
    max_import = {("ext_grid", 0): np.array([2.0])} if limit == "import" else {}
    conditions = conditions_of(net, spread=np.full((1, 4), 0.2), common=common, max_import=max_import)
    served = 2 / (1 + 0.2 * np.sqrt(common + (1 - common) / 4))
    assert screened(net, conditions)[0] / (SHED - BUY) == pytest.approx(4 - served, abs=0.02)


def test_an_export_limit_curtails():
    net = nets.chain([0.5], r_ohm=0.001, x_ohm=0.0)
    pp.create_sgen(net, 1, 3.0)
    conditions = conditions_of(net, max_export={("ext_grid", 0): np.array([1.0])}, hours=0.25)
    assert screened(net, conditions)[0] == pytest.approx(1.5 * SELL * 0.25, rel=1e-3)


def test_a_few_periods_stand_for_a_day(evening):
    scales = 0.7 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, 96))
    conditions = conditions_of(evening, scales, hours=0.25)
    hours = representative_periods(conditions, 4)
    assert len(hours) == 4
    assert sum(hours.values()) == 24
    assert hours[scales.argmax()] == hours[scales.argmin()] == 0.25
    each = sum(screened(evening, conditions_of(evening, part, hours=0.25))[0] for part in scales.reshape(-1, 8))
    assert screened(evening, conditions)[0] == pytest.approx(each, rel=0.05)
