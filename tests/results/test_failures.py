import pickle

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import pp_drcc
from tests import nets


def failure(net, **options):
    before = nets.snapshot(net)
    with pytest.raises(pp_drcc.InfeasibleError) as caught:
        nets.solve(net, **options)
    nets.assert_unchanged(net, before)
    assert net.OPF_converged is False
    assert isinstance(caught.value, pp.OPFNotConverged)
    return caught.value


def test_the_error_gives_the_excess_that_runpp_finds_and_remedies_that_work():
    net = nets.chain([2.0])
    net.load["max_shed_ratio"] = 0.0
    error = failure(net, method="deterministic")
    row = error.violations.iloc[0]
    assert (row["element"], row["index"], row["limit"], row["value"]) == ("bus", 1, "min_vm_pu", 0.95)
    assert row["excess"] == pytest.approx(0.95 - nets.runpp(net).res_bus.vm_pu[1], abs=1e-7)
    assert "max_shed_ratio of load 0" in str(error)
    assert f"raise vm_pu of ext_grid 0 by about {row['excess']:.3g}" in str(error)
    assert "epsilon" not in str(error)
    net.ext_grid["vm_pu"] += row["excess"]
    assert nets.deterministic(net).shed_mwh == 0


def test_a_larger_epsilon_is_offered_where_only_the_errors_are_at_fault():
    net = nets.chain([1.0])
    net.load["max_shed_ratio"] = 0.0
    assert "larger epsilon" in str(failure(net))
    assert nets.solve(net, epsilon=0.5).shed_mwh == 0


def test_a_tap_and_an_overload_are_named():
    net = nets.stock("oberrhein load")
    net.load["max_shed_ratio"] = 0.0
    net.trafo["tap_pos"] = 2
    table = failure(net, method="deterministic").violations
    judge = nets.runpp(net)
    assert set(table["index"][table.element == "bus"]) == set(net.bus.index[judge.res_bus.vm_pu < 0.95])
    assert table.remedy[table.element == "bus"].str.contains("move the tap of trafo (?:114|142) to raise").all()
    trafos = table[table.element == "trafo"].set_index("index").excess
    assert trafos.to_dict() == pytest.approx((judge.res_trafo.loading_percent - 100).to_dict())


@pytest.mark.parametrize(("vm_pu", "advice"), [(0.93, "raise"), (1.07, "lower")])
def test_a_slack_outside_its_own_limits_is_infeasible(evening, vm_pu, advice):
    evening.ext_grid["vm_pu"] = vm_pu
    assert f"{advice} vm_pu of ext_grid 0" in str(failure(evening))


def test_fixed_demand_that_cannot_be_carried_is_explained():
    net = nets.chain([0.1])
    pp.create_ward(net, 1, 30.0, 0, 0, 0)
    assert "diverges even with all shed" in str(failure(net))


def test_failed_periods_are_named_and_the_others_kept():
    net, profiles = nets.chain([1.0]), pd.DataFrame({"load.0": [0.5, 5.0, 1.5, 6.0]}, index=list("abcd"))
    net.load["max_shed_ratio"] = 0.5
    error = pickle.loads(pickle.dumps(failure(net, profiles=profiles, method="deterministic")))
    assert error.periods == ("b", "d")
    assert "in period b, d" in str(error)
    pd.testing.assert_frame_equal(
        error.finished.shed_mw, nets.deterministic(net, profiles=profiles.loc[["a", "c"]]).shed_mw
    )


def test_with_storage_the_period_at_fault_is_named():
    net = nets.with_battery(nets.chain([1.0]), 1)
    net.load["max_shed_ratio"] = 0.0
    error = failure(net, profiles=pd.DataFrame({"load.0": [0.3, 2.5, 0.3]}), method="deterministic")
    assert (error.violations.period.tolist(), error.finished) == ([1], None)


def test_a_paper_schedule_that_collapses_under_ac_is_no_success():
    net = nets.chain([10.0])
    net.bus["min_vm_pu"] = 0.5
    with pytest.raises(pp_drcc.NotConvergedError, match="formulation='ac'"):
        nets.deterministic(net, formulation="paper")
    assert "res_drcc_bus" not in net


@pytest.mark.parametrize(("table", "other", "p_mw"), [("load", "sgen", 3.0), ("sgen", "load", 2.0)])
def test_a_negative_forecast_is_named_and_the_other_table_helps(table, other, p_mw):
    net = nets.chain([0.1])
    index = getattr(pp, f"create_{table}")(net, 1, -p_mw)
    with pytest.raises(pp_drcc.InfeasibleError, match=f"model {table} {index} as an? {other}: it has a negative"):
        nets.deterministic(net)
    net[table] = net[table].drop(index)
    getattr(pp, f"create_{other}")(net, 1, p_mw)
    nets.assert_safe(net, nets.deterministic(net))


@pytest.mark.parametrize("method", ["deterministic", "kde"])
def test_a_grid_that_collapses_at_full_load_and_resonates_with_less_is_infeasible(method):
    net = pandapower.networks.case11_iwamoto()
    net.line["max_i_ka"] = 100.0
    with pytest.raises(pp_drcc.InfeasibleError, match="max_vm_pu"):
        pp_drcc.drcc_opf(net, method=method)
    with pytest.raises(pp.LoadflowNotConverged):
        nets.runpp(net)
    for scaling in (0.3, 0.6, 0.99):
        net.load["scaling"] = scaling
        assert not nets.runpp(net).res_bus.vm_pu.between(0.95, 1.05).all()
