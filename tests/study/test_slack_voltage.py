"""The substation's voltage as an uncertain quantity."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.unbalanced_nets import runpp_3ph, street, voltages

SLACK = "ext_grid.0.vm_pu"


def errors(net, count, seed):
    rng = np.random.default_rng(seed)
    loads = pd.DataFrame(rng.normal(0, 0.15 * net.load.p_mw, (count, len(net.load)))).add_prefix("load.")
    return loads.assign(**{SLACK: rng.normal(0, 0.005, count)})


@pytest.mark.parametrize("with_gen", [False, True])
def test_validate_agrees_with_a_loop_of_runpp(evening, with_gen):
    if with_gen:
        pp.create_gen(evening, 21, 0.1, vm_pu=0.99)
    result, cases = pp_drcc.drcc_opf(evening, reliability=0.9), errors(evening, 16, 0)
    assert "taken as fixed" in repr(result)
    held, cost, kept = [], [], 1 - result.shed_ratio.iloc[0]
    for row in cases.to_numpy():
        case = result.apply(evening)
        case.load["scaling"], case.ext_grid["vm_pu"] = 1 + row[:-1] / evening.load.p_mw, 1 + row[-1]
        held.append(nets.runpp(case).res_bus.vm_pu.min() > 0.95 - 1e-6)
        cost.append(90 * case.res_ext_grid.p_mw[0] + 300 * ((1 - kept) * (evening.load.p_mw + row[:-1])).sum())
    checked = pp_drcc.validate(evening, result, cases)
    assert checked.reliability == np.mean(held) < 1
    assert checked.expected_cost == pytest.approx(np.mean(cost), rel=1e-6)


def test_a_reliability_holds_on_fresh_errors(evening):
    result = pp_drcc.drcc_opf(evening, errors(evening, 1000, 1), reliability=0.95)
    assert "taken as fixed" not in repr(result)
    assert 0.95 < pp_drcc.validate(evening, result, errors(evening, 10_000, 2)).reliability < 0.98


def test_a_profile_of_the_voltage_is_applied_and_saved(tmp_path):
    net = street(0)
    result = pp_drcc.drcc_opf(net, profiles=pd.DataFrame({SLACK: [1.0, 1.03]}), unbalanced=True)
    pp_drcc.save_schedule(result, tmp_path)
    applied = pp_drcc.load_schedule(tmp_path).apply(net)
    assert applied.ext_grid.vm_pu[0] == 1.03
    np.testing.assert_allclose(voltages(net), voltages(runpp_3ph(copy.deepcopy(applied), prepared=True)), atol=1e-6)


def test_a_voltage_in_place_of_its_error_is_refused_and_the_reverse(evening):
    with pytest.raises(pp_drcc.InputError, match="ext_grid 0: the samples of vm_pu"):
        pp_drcc.drcc_opf(evening, pd.DataFrame({SLACK: [1.0, 1.01]}))
    with pytest.raises(pp_drcc.InputError, match="ext_grid 0: its profile of vm_pu"):
        pp_drcc.drcc_opf(evening, profiles=pd.DataFrame({SLACK: [0.01]}))


def test_two_slacks_on_one_bus_cannot_each_have_a_voltage(evening):
    pp.create_ext_grid(evening, 0)
    with pytest.raises(pp_drcc.InputError, match="ext_grid 0, 1: they hold one bus"):
        pp_drcc.drcc_opf(evening, errors(evening, 10, 0))
