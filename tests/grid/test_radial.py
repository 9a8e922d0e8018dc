"""What `lindistflow` refuses, and whether its advice works."""

import copy
import re

import pandapower as pp
import pytest

import pp_drcc
from pp_drcc.flow.feeder import read_grid
from pp_drcc.flow.radial import describe_loops
from tests import nets


def line(net, one, other):
    index = pp.create_line_from_parameters(net, one, other, 1.0, 1.0, 1.0, 0.0, 1.0)
    pp.create_switch(net, one, index, "l")


def double_cable(net):
    for ends in ((0, 1), (1, 2), (2, 0)):
        line(net, *ends)
    net.line.loc[1, "in_service"] = False


def couplers(net):
    first, second = pp.create_buses(net, 2, 10.0)
    for ends in ((2, first), (2, first), (first, second)):
        pp.create_switch(net, *ends, "b")
    line(net, second, 0)


def coupled_slack(net):
    bus = pp.create_bus(net, 10.0)
    pp.create_ext_grid(net, bus)
    pp.create_switch(net, 2, bus, "b")


def three_windings(net):
    top, third = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, top)
    index = pp.create_transformer3w(net, top, third, 2, "63/25/38 MVA 110/20/10 kV")
    for bus in (top, third, 2):
        pp.create_switch(net, bus, index, "t3")


def is_radial(net):
    return not describe_loops(net, read_grid(net))


@pytest.mark.parametrize("close", [double_cable, couplers, coupled_slack, three_windings])
def test_exactly_the_switches_that_open_the_loop_alone_are_offered(close):
    net = nets.chain([0.1, 0.1])
    close(net)
    with pytest.raises(pp_drcc.InputError, match="not radial, which lindistflow needs") as refusal:
        pp_drcc.lindistflow(net)
    offered = re.findall(r"\d+", str(refusal.value).split("switch")[1])
    working = []
    for switch in net.switch.index:
        opened = copy.deepcopy(net)
        opened.switch.loc[switch, "closed"] = False
        if is_radial(opened):
            working.append(str(switch))
    assert offered == working


def test_loops_are_counted_and_one_is_described():
    net = nets.chain([0.1, 0.1, 0.1])
    line(net, 1, 3)
    assert describe_loops(net, read_grid(net)) == "The grid has 1 loop, which runs through line 1, line 2, line 3."
    pp.create_ext_grid(net, 3)
    assert describe_loops(net, read_grid(net)).startswith("The grid has 2 loops, of which one runs")


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        (lambda net: pp.create_gen(net, 2, 0.1, index=4), "gen 4: lindistflow"),
        (lambda net: pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1.0), "xward 0: .*lindistflow"),
    ],
)
def test_a_held_voltage_is_refused_with_a_call_that_mends_it(hold, message):
    net = nets.chain([0.1, 0.1])
    hold(net)
    with pytest.raises(pp_drcc.InputError, match=message) as refusal:
        pp_drcc.lindistflow(net)
    nets.follow(refusal.value, net)
    assert pp_drcc.lindistflow(net).res_bus.vm_pu.notna().all()
