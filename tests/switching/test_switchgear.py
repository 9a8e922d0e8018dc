import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

from pp_drcc import InputError
from pp_drcc.switching import read_switchgear, with_layout
from tests import nets


@pytest.fixture
def net():
    net = nets.chain([0.1, 0.1, 0.1])
    pp.create_switch(net, 1, 1, "l", index=7, name="west", controllable=True, operation_price=2.0)
    pp.create_switch(net, 2, 1, "l", index=3, closed=False, controllable=True)
    pp.create_switch(net, 2, 2, "l", index=5)
    net.line["controllable"] = [np.nan, 0.0, 1.0]
    return net


def test_devices_are_switches_then_lines_by_index(net):
    switchgear = read_switchgear(net)
    assert switchgear.table.tolist() == ["switch", "switch", "line"]
    assert switchgear.index.tolist() == [3, 7, 2]
    assert switchgear.name.tolist() == ["", "west", ""]
    assert switchgear.closed.tolist() == [False, True, True]
    assert switchgear.price.tolist() == [0.0, 2.0, 0.0]


def test_a_net_without_the_column_has_no_devices():
    assert read_switchgear(nets.chain([0.1])).closed.shape == (0,)


@pytest.mark.parametrize(("price", "fault"), [(-1.0, "negative"), (np.inf, "infinite"), ("dear", "not a number")])
def test_a_bad_price_is_named(net, price, fault):
    net.switch["operation_price"] = [price, 0.0, 0.0]
    with pytest.raises(InputError, match=f"switch 7: operation_price is {fault}"):
        read_switchgear(net)


def test_switches_labelled_by_text_are_read_after_the_remedy(net):
    net.switch.index = ["a", "b", "c"]
    with pytest.raises(InputError, match="whole numbers") as refusal:
        read_switchgear(net)
    exec(str(refusal.value).split("names: ")[1].rstrip("."), {"net": net})
    assert read_switchgear(net).name.tolist() == ["a", "b", ""]


def test_a_layout_is_set_on_a_stand_in(net):
    before = copy.deepcopy(net)
    twin = with_layout(net, read_switchgear(net), np.array([True, False, False]))
    assert twin.switch.closed.to_dict() == {7: False, 3: True, 5: True}
    assert twin.line.in_service.tolist() == [True, True, False]
    assert nets_equal(net, before)
