"""`max_shed_hours` and `allocation="equal"`, on grids without losses, where the answers have closed forms."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.actions.judges import SOLVERS

ORDERS = ["share", "cap", "switch"]


def town():
    net = nets.chain([1.0] * 3, r_ohm=1e-3, x_ohm=1e-3)
    net.load["shed_price_per_mwh"] = [200.0, 300.0, 400.0]
    return net


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", ORDERS)
def test_no_load_is_cut_for_longer_than_it_may(order, solver):
    net = town()
    net.load["max_shed_hours"] = [0.5, 1.2, np.nan]
    result = nets.deterministic(net, shedding=order, max_import_mw=[2.001] * 4, period_hours=0.5, solver=solver)
    assert (result.shed_mw > 0).sum().tolist() == [1, 2, 1]
    assert result.losses.sort_values("index").hours_cut.tolist() == [0.5, 1.0, 0.5]
    assert result.cost == pytest.approx(0.5 * (4 * 2 * 90 + 200 + 2 * 300 + 400), rel=1e-3)


@pytest.mark.parametrize("order", ORDERS)
def test_a_rota_that_cannot_cover_the_shortfall_is_named_and_each_remedy_works(order):
    net, options = town(), {"shedding": order, "max_import_mw": [2.001] * 4}
    net.load["max_shed_hours"] = 1.0
    with pytest.raises(pp_drcc.InfeasibleError, match=r"raise max_shed_hours of load \d") as caught:
        nets.deterministic(net, **options)
    needed = float(caught.value.violations.remedy[0].split("raise max_import_mw to ")[1])
    assert nets.deterministic(net, shedding=order, max_import_mw=[needed] * 4).shed_mwh < 3
    net.load["max_shed_hours"] = 2.0
    assert nets.deterministic(net, **options).shed_mwh == pytest.approx(4, rel=2e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", ORDERS)
def test_equal_spreads_a_shortfall_over_the_horizon(order, solver):
    limits = [2.001, 9.0, 1.001]
    result = nets.deterministic(town(), shedding=order, allocation="equal", max_import_mw=limits, solver=solver)
    np.testing.assert_allclose(result.losses.lost_share, 1 / 3, atol=2e-3)
    np.testing.assert_allclose(result.shed_mw.sum(axis=1), [1, 0, 2], atol=5e-3)


def test_equal_spares_the_protected_and_then_takes_the_cheapest():
    net = town()
    net.load["max_shed_ratio"] = [1.0, 1.0, 0.0]
    result = nets.deterministic(net, allocation="equal", max_import_mw=2.0)
    np.testing.assert_allclose(result.shed_ratio.iloc[0], [0.5, 0.5, 0], atol=2e-3)


def test_equal_has_one_largest_share_for_all_feeders():
    net = town()
    net.line.loc[0, "in_service"] = False
    net.load["bus"] = [0, 2, 3]
    pp.create_ext_grid(net, 1)
    limits = pd.DataFrame({"ext_grid.0": [0.6], "ext_grid.1": [1.5]})
    result = nets.deterministic(net, allocation="equal", max_import_mw=limits)
    np.testing.assert_allclose(result.shed_ratio.iloc[0], [0.4, 0.4, 0.1], atol=2e-3)


def test_equal_treats_sgens_alike():
    net = town()
    pp.create_sgens(net, [1, 2], [2.0, 4.0], curtailment_price_per_mwh=[0.0, 50.0])
    result = nets.deterministic(net, allocation="equal", max_export_mw=0.0)
    np.testing.assert_allclose(result.curtailment_ratio.iloc[0], 0.5, atol=2e-3)
    assert result.shed_mwh == 0
