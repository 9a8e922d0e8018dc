"""`max_import_mw` and `max_export_mw`."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets

TIMES = pd.date_range("2026-01-01", periods=2, freq="h")
SIDES = [("max_import_mw", 1), ("max_export_mw", -1)]


def exchanging(sign):
    """A net that draws (1) or feeds in (-1) about 1 MW, and has no other limit near."""
    net = nets.chain([0.5, 0.5], r_ohm=0.5, x_ohm=0.5)
    net.ext_grid["name"] = "north"
    pp.create_sgen(net, 2, 1.0 - sign)
    return net


def drawn(net, result):
    return np.array([nets.runpp(result.apply(net, period)).res_ext_grid.p_mw[0] for period in result.periods])


@pytest.mark.parametrize(("name", "sign"), SIDES)
@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (0.6, [0.6, 0.6]),
        ([0.6, 0.0], [0.6, 0.0]),
        (pd.Series([0.3, 0.6], TIMES[::-1]), [0.6, 0.3]),
        (pd.DataFrame({"ext_grid.0": [0.3, 0.6]}, TIMES[::-1]), [0.6, 0.3]),
        (pd.DataFrame({0: [0.6, 0.3]}), [0.6, 0.3]),
        (pd.DataFrame({"north": [0.6, np.nan]}, TIMES), [0.6, 1.0]),
        ("net", [0.7, 0.7]),
    ],
    ids=["number", "list", "series", "label", "index", "name and gap", "net"],
)
def test_each_form_of_limit_is_met(name, sign, limit, expected):
    net = exchanging(sign)
    if isinstance(limit, str):
        net.ext_grid["max_p_mw" if sign > 0 else "min_p_mw"] = 0.7 * sign
    result = nets.deterministic(net, profiles=pd.DataFrame({"load.0": 0.5}, TIMES), **{name: limit})
    expected = np.array(expected)
    assert (np.abs(sign * drawn(net, result) - expected) < np.where(expected < 1, 1e-3, 0.03)).all()


@pytest.mark.parametrize(("name", "sign"), SIDES)
@pytest.mark.parametrize("method", ["deterministic", "kde", "moment"])
def test_the_shadow_price_matches_finite_differences(name, sign, method):
    net = exchanging(sign)
    samples = nets.gaussian(net, 100)
    low, result, high = (
        nets.solve(net, samples, method=method, period_hours=0.5, **{name: limit}) for limit in (0.55, 0.6, 0.65)
    )
    assert result.binding[["element", "index", "limit", "value"]].values.tolist() == [["ext_grid", 0, name, 0.6]]
    assert result.binding.shadow_price[0] == pytest.approx((low.cost - high.cost) / 0.1, rel=0.02)


@pytest.mark.parametrize(("name", "sign"), SIDES)
def test_the_limit_is_a_chance_constraint_that_validate_counts(name, sign):
    net = exchanging(sign)
    result = nets.solve(net, **{name: 0.6})
    worst = pp_drcc.validate(net, result).violations.iloc[0]
    assert (worst.limit, worst.element) == (name, "ext_grid")
    assert 0.002 < worst.rate <= 0.05


@pytest.mark.parametrize(("name", "sign"), SIDES)
@pytest.mark.parametrize("method", ["deterministic", "kde"])
def test_an_unreachable_limit_is_explained_and_the_limit_that_is_offered_works(name, sign, method):
    net = exchanging(sign)
    net.load["max_shed_ratio"], net.sgen["max_curtailment_ratio"] = 0.1, 0.1
    with pytest.raises(pp_drcc.InfeasibleError, match=f"{name} = 0.5 of ext_grid 0 .north., by .* MW") as caught:
        nets.solve(net, method=method, **{name: 0.5})
    remedies = caught.value.violations.remedy[0].split("; or ")
    assert remedies[0].startswith("raise max_shed_ratio of load" if sign > 0 else "raise max_curtailment_ratio of sgen")
    offered = float(remedies[1].removeprefix(f"raise {name} to "))
    assert sign * drawn(net, nets.solve(net, method=method, **{name: offered}))[0] <= offered
    with pytest.raises(pp_drcc.InfeasibleError):
        nets.solve(net, method=method, **{name: 0.95 * offered})


def test_the_nets_own_bound_is_opt_in_and_the_warning_says_how():
    net = exchanging(1)
    net.ext_grid["max_p_mw"] = 0.7
    with pytest.warns(pp_drcc.DrccWarning, match="Not honoured: max_p_mw of ext_grid 0.*max_import_mw='net'"):
        assert nets.deterministic(net).shed_mwh == 0
    assert nets.deterministic(net, max_import_mw="net").shed_mwh > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_import_mw": "net"}, "no slack has a max_p_mw"),
        ({"max_import_mw": "much"}, "max_import_mw"),
        ({"max_import_mw": {0: 1.0}}, "max_import_mw"),
        ({"max_import_mw": [1.0] * 3}, "max_import_mw"),
        ({"max_import_mw": -np.inf}, "max_import_mw"),
        ({"max_import_mw": 1.0, "max_export_mw": -2.0}, "ext_grid 0.*positive"),
        ({"max_export_mw": pd.DataFrame({"south": [1.0, 1.0]})}, "'south'.*Use ext_grid.0"),
        ({"max_export_mw": pd.DataFrame({"north": 1.0, 0: 1.0}, TIMES)}, "two columns"),
        ({"max_export_mw": pd.DataFrame({"north": 1.0}, TIMES + pd.Timedelta(days=1))}, "max_export_mw"),
    ],
)
def test_a_bad_limit_is_refused(options, message):
    with pytest.raises(pp_drcc.InputError, match=message):
        nets.deterministic(exchanging(1), profiles=pd.DataFrame({"load.0": 0.5}, TIMES), **options)
