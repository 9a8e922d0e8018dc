import numpy as np
import pandapower as pp
import pytest

import pp_drcc
from tests import nets


def put(table, column, value, index=0):
    def change(net):
        if isinstance(value, str):
            net[table][column] = net[table][column].astype(object)
        net[table].loc[index, column] = value

    return change


def tie(net):
    return pp.create_line_from_parameters(net, 1, 3, 1.0, 1.0, 1.0, 0.0, 1.0)


def coupled_tie(net):
    bus = pp.create_bus(net, 10.0)
    pp.create_line_from_parameters(net, 1, bus, 1.0, 1.0, 1.0, 0.0, 1.0)
    pp.create_switch(net, bus, 3, "b", index=9)


def ring_of_two_and_coupler(net):
    bus = pp.create_bus(net, 10.0)
    pp.create_switch(net, 3, bus, "b")
    net.bus.loc[[3, bus], ["min_vm_pu", "max_vm_pu"]] = [[0.9, 0.95], [0.97, 1.05]]


def gens_on_coupled_buses(net):
    bus = pp.create_bus(net, 10.0)
    pp.create_switch(net, 3, bus, "b")
    pp.create_gens(net, [3, bus], 0.1, [1.0, 1.01])


NOT_RADIAL = [
    (tie, "1 loop.*line 1, line 2, line 3.*in_service"),
    (lambda net: pp.create_switch(net, 1, tie(net), "l", index=7), "line 1, line 2, line 3.*Open one of switch 7"),
    (coupled_tie, "line 3.*switch 9"),
    (lambda net: pp.create_ext_grid(net, 2), "from one slack to another.*line 0, line 1"),
    (lambda net: pp.create_gen(net, 2, 0.1, index=4), "gen 4.*replace_gen_by_sgen"),
    (lambda net: pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1.0), "xward 0.*ward"),
]
BAD_NETS = [
    (put("ext_grid", "in_service", False), "no slack.*create_ext_grid"),
    (lambda net: pp.create_dcline(net, 1, 2, 0.1, 1, 0, 1, 1), "dcline 0.*sgen or a load"),
    (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140), "svc 0.*shunt"),
    (lambda net: pp.create_tcsc(net, 1, 2, 1, -10, 0.1, 140), "tcsc 0.*impedance"),
    (lambda net: pp.create_gens(net, [2, 2], 0.1, [1.0, 1.01]), "gen 0, gen 1: .*bus 2.*vm_pu is 1, 1.01"),
    (lambda net: pp.create_gen(net, 0, 0.1, 1.02), "ext_grid 0, gen 0: .*bus 0.*same vm_pu"),
    (lambda net: pp.create_ext_grid(net, 0, va_degree=5), "ext_grid 0, ext_grid 1: .*va_degree is 0, 5"),
    (gens_on_coupled_buses, "gen 0, gen 1: .*bus 3, 4"),
    (put("load", "p_mw", np.nan, 1), "load 1: p_mw is NaN"),
    (put("load", "q_mvar", "some", 2), "load 2: q_mvar is not a number"),
    (put("load", "bus", 99), "load 0: bus is not in net.bus"),
    (put("line", "g_us_per_km", np.nan, 1), "line 1.*NaN"),
    (put("line", "max_i_ka", 0.0, 2), "line 2.*positive"),
    (put("bus", "min_vm_pu", 1.2, 2), "bus 2: min_vm_pu is above max_vm_pu"),
    (ring_of_two_and_coupler, "bus 4 and bus 3.*overlap"),
    (put("load", "max_shed_ratio", 50.0, 1), "load 1: max_shed_ratio.*not percent"),
    (put("load", "shed_price_per_mwh", -1.0), "load 0: shed_price_per_mwh"),
    (lambda net: nets.with_battery(net, 1, soc_percent=np.nan), "storage 0.*soc_percent"),
    (lambda net: nets.with_battery(net, 1, min_p_mw=1.0), "storage 0: min_p_mw is above"),
    (lambda net: nets.with_battery(net, 1, min_e_mwh=1.5), "storage 0: soc_percent.*outside"),
    (lambda net: nets.with_battery(net, 1, min_final_soc_percent=100.0), "storage 0.*min_final_soc_percent"),
]


@pytest.mark.parametrize(
    ("spoil", "message", "formulation"),
    [pytest.param(*case, "paper", id=case[1]) for case in NOT_RADIAL]
    + [pytest.param(*case, "ac", id=case[1]) for case in BAD_NETS],
)
def test_bad_net_is_named_and_left_alone(spoil, message, formulation):
    net = nets.runpp(nets.chain([0.1, 0.1, 0.1]))
    net["OPF_converged"] = True
    spoil(net)
    before = nets.snapshot(net)
    with pytest.raises(pp_drcc.InputError, match=message):
        pp_drcc.drcc_opf(net, formulation=formulation)
    nets.assert_unchanged(net, before)
    assert net.OPF_converged is False


@pytest.mark.parametrize(("spoil", "message"), NOT_RADIAL, ids=[message for _, message in NOT_RADIAL])
def test_lindistflow_names_what_is_not_radial(spoil, message):
    net = nets.chain([0.1, 0.1, 0.1])
    spoil(net)
    with pytest.raises(pp_drcc.InputError, match=message):
        pp_drcc.lindistflow(net)


def test_unsupported_elements_out_of_service_are_no_obstacle():
    net = nets.chain([2.0])
    expected = nets.deterministic(net).shed_mwh
    pp.create_gen(net, 1, 0.1, in_service=False)
    pp.create_xward(net, 1, 0, 0, 0, 0, 1, 1, 1.0, in_service=False)
    pp.create_dcline(net, 0, 1, 0.1, 1, 0, 1, 1, in_service=False)
    before = nets.snapshot(net)
    assert nets.deterministic(net).shed_mwh == pytest.approx(expected)
    nets.assert_unchanged(net, before, results_too=False)


def test_something_else_than_a_net_is_refused():
    with pytest.raises(pp_drcc.InputError, match="read_net"):
        pp_drcc.drcc_opf("grid.json")
