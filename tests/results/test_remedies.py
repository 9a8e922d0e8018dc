"""A remedy names the gen, controller or phase shift that is at fault, and following it gives a schedule."""

import re

import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pp_drcc
from pp_drcc.flow.feeder import read_grid
from pp_drcc.study.grid_hints import grid_hints
from tests import nets
from tests.meshed_nets import substation

pytestmark = pytest.mark.filterwarnings("ignore:A current circulates")


def remedy(net, **options):
    with pytest.raises(pp_drcc.InfeasibleError) as caught:
        nets.deterministic(net, **options)
    return caught.value.violations.remedy[0]


def test_reactive_limits_of_a_gen_are_named_and_then_honoured():
    net = nets.chain([2.0])
    pp.create_gen(net, 1, 0.2, min_q_mvar=-0.1, max_q_mvar=0.1)
    with pytest.warns(pp_drcc.DrccWarning, match="min_q_mvar of gen 0; max_q_mvar of gen 0.*enforce_q_lims") as caught:
        assert nets.deterministic(net).shed_mwh == 0
    nets.follow(caught[0].message, net)
    result = nets.deterministic(net)
    assert result.shed_mwh > 0.1
    assert net.res_gen.q_mvar[0] == pytest.approx(0.1)
    nets.assert_safe(net, result)


def test_a_gen_that_holds_its_bus_too_high_is_the_only_remedy():
    net = nets.chain([0.1, 0.1], r_ohm=1.0, x_ohm=8.0)
    pp.create_gen(net, 2, 0.0, 1.07, index=5)
    assert remedy(net) == "lower vm_pu of gen 5 by about 0.02"
    net.gen["vm_pu"] -= 0.0201
    nets.assert_safe(net, nets.deterministic(net))


def test_a_voltage_beyond_a_gen_is_moved_by_that_gen_and_not_by_the_slack():
    net = nets.chain([0.1, 1.5], x_ohm=4.0)
    net.load["max_shed_ratio"] = 0.0
    pp.create_gen(net, 1, 1.0, 1.0)
    text = remedy(net)
    assert "ext_grid" not in text
    net.gen["vm_pu"] += 1.01 * float(re.search(r"raise vm_pu of gen 0 by about ([\d.]+)", text)[1])
    assert nets.runpp(net).res_bus.vm_pu[2] == pytest.approx(0.95, abs=3e-4)


def test_an_xward_is_named_like_a_gen():
    net = nets.chain([0.1], r_ohm=1.0, x_ohm=8.0)
    pp.create_xward(net, 1, 0, 0, 0, 0, 0.1, 0.5, 1.08, index=3)
    assert "lower vm_pu of xward 3" in remedy(net)


@pytest.mark.parametrize(("p_mw", "vm_pu", "column"), [(2.0, 1.002, "p_mw"), (0.0, 1.04, "vm_pu")])
def test_a_gen_that_overloads_a_line_is_named(p_mw, vm_pu, column):
    net = nets.chain([0.1], r_ohm=0.1, x_ohm=2.0, max_i_ka=0.1)
    pp.create_gen(net, 1, p_mw, vm_pu)
    assert f"lower {column} of gen 0" in remedy(net)
    net.gen[column] = 1.0
    nets.assert_safe(net, nets.deterministic(net))


def test_a_gen_beside_the_slack_is_named_for_an_export():
    net = nets.chain([0.1])
    pp.create_gen(net, 0, 2.0)
    text = remedy(net, max_export_mw=1.0)
    assert "lower p_mw of gen 0" in text
    assert "wards" not in text


def ring():
    net = substation()
    pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV")
    return net


def two_infeeds():
    net = substation()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    pp.create_transformer(net, 3, 2, "25 MVA 110/20 kV")
    return net


@pytest.mark.parametrize("build", [ring, two_infeeds, lambda: substation(parallel=True)])
def test_phase_shifts_that_do_not_cancel_are_named(build):
    net = build()
    assert grid_hints(read_grid(net)) == []
    net.trafo.loc[1, "shift_degree"] = 120
    assert re.match(r"correct the phase shift \(shift_degree\) of trafo 0, trafo 1, which leaves 30 deg", remedy(net))
    net.trafo.loc[1, "shift_degree"] = 150
    nets.assert_safe(net, nets.deterministic(net))


def test_a_controller_that_runs_away_is_named():
    net = substation()
    net.trafo["tap_step_percent"] = -1.5
    ContinuousTapControl(net, 0, 1.03)
    with pytest.raises(pp_drcc.InputError, match="controller 0: it moves the tap of trafo 0 the wrong way"):
        nets.deterministic(net, run_control=True)
    with pytest.raises(pp.ControllerNotConverged):
        pp.runpp(net, run_control=True, numba=False)
    net.trafo["tap_step_percent"], net.trafo["tap_pos"] = 1.5, 0.0
    assert nets.deterministic(net, run_control=True).shed_mwh == 0


def test_a_controller_that_aims_too_high_or_has_no_room_is_named():
    net = substation()
    controller = ContinuousTapControl(net, 0, 1.07)
    assert remedy(net, run_control=True) == "lower the voltage that controller 0 aims for"
    controller.vm_set_pu, net.ext_grid["vm_pu"], net.trafo["tap_min"] = 1.0, 0.955, 1
    net.trafo["tap_pos"] = 1
    assert "widen the tap range of trafo 0, at whose end controller 0 stands" in remedy(net, run_control=True)
    net.trafo["tap_min"] = -9
    assert nets.deterministic(net, run_control=True).shed_mwh == 0


def test_a_controller_that_may_hunt_is_named():
    net = substation()
    controller = DiscreteTapControl(net, 0, 0.999, 1.001)
    (hint,) = grid_hints(read_grid(net, True))
    assert hint.startswith("controller 0: its band is narrower than one tap step of 0.015 pu")
    controller.vm_upper_pu = 1.02
    assert grid_hints(read_grid(net, True)) == []
