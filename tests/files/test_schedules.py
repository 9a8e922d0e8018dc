import json
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.actions import studies
from tests.unbalanced_nets import runpp_3ph, voltages

VERSION_1 = Path(__file__).parents[1] / "data" / "format_1"
VERSION_2 = VERSION_1.with_name("format_2")
TABLES = ("shed_mw", "shed_ratio", "curtailed_mw", "sgen_q_mvar", "storage_p_mw", "storage_e_mwh")
TABLES += ("curtailment_ratio", "load_cap_mw", "sgen_cap_mw", "tap_pos", "shunt_step", "switch_closed")
TABLES += ("line_in_service", "orders", "losses")


def solved(periods=None, **options):
    net = nets.with_battery(nets.chain([1.0, 0.2]), 1)
    net.load = net.load.set_axis([9, 4]).assign(name=["=SUM(A1);+2", 'Bäckerei, "Süd"'], q_mvar=0.1)
    pp.create_sgen(net, 2, 0.2, sn_mva=0.3, controllable=True)
    profiles = pd.DataFrame({"load.9": [0.3, 3.0, 0.1], "sgen.0": [0.0, 0.2, 2.0]}, periods)
    return net, nets.solve(net, profiles=profiles, buy_price=[50, 90, 70], **options)


def assert_same(net, loaded, result):
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(result, name), check_freq=False, check_index_type=False
        )
    one, other = (pp_drcc.validate(net, own, n_samples=200).by_period for own in (loaded, result))
    np.testing.assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize(
    "periods",
    [
        None,
        pd.Index(["=night", "007", "3"], name="slot"),
        pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin"),
        pd.date_range("2026-01-01", periods=3, freq="15min"),
        pd.date_range("2026-01-01 00:00+05:30", periods=3, freq="h"),
        pd.timedelta_range("0h", periods=3, freq="2h"),
        pd.period_range("2026-01-01", periods=3, freq="h"),
    ],
    ids=["numbers", "text", "zone", "naive", "offset", "durations", "spans"],
)
def test_a_saved_schedule_loads_whole(tmp_path, periods):
    net, result = solved(periods)
    pp_drcc.save_schedule(result, tmp_path / "new" / "folder")
    loaded = pp_drcc.load_schedule(tmp_path / "new" / "folder")
    assert_same(net, loaded, result)
    pp_drcc.save_schedule(loaded, tmp_path)
    assert (tmp_path / "schedule.csv").read_bytes() == (tmp_path / "new" / "folder" / "schedule.csv").read_bytes()


def test_a_paper_schedule_keeps_its_meaning(tmp_path):
    net, result = solved(formulation="paper")
    pp_drcc.save_schedule(result, tmp_path)
    assert_same(net, pp_drcc.load_schedule(tmp_path / "schedule.csv"), result)


def test_format_1_still_opens():
    net, loaded = pp_drcc.read_net(VERSION_1 / "net.json"), pp_drcc.load_schedule(VERSION_1)
    summary = json.loads((VERSION_1 / "summary.json").read_text(encoding="utf-8"))
    assert (loaded.shed_mwh, loaded.curtailed_mwh) == pytest.approx((summary["shed_mwh"], summary["curtailed_mwh"]))
    assert str(loaded.periods.tz) == "Europe/Berlin"
    np.testing.assert_allclose(nets.runpp(loaded.apply(net)).res_bus.vm_pu, net.res_drcc_bus.vm_pu, atol=1e-8)
    np.testing.assert_allclose(loaded.curtailed_mw.iloc[-1], net.res_drcc_sgen.curtailed_mw)
    found = pp_drcc.validate(net, loaded).by_period  # against what the release that wrote the files gives
    assert found.reliability.tolist() == [1.0, 0.9854, 0.9784]
    assert found.linear_reliability.tolist() == [1.0, 0.9956, 0.9544]
    np.testing.assert_allclose(found.expected_cost, [28.491641, 599.704055, -4.507285], atol=1e-6)
    np.testing.assert_allclose(found.linear_expected_cost, [27.686645, 597.475889, -5.607034], atol=1e-6)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    pp_drcc.save_schedule(solved(pd.Index(["=1+1", "@b", "-c"]))[1], tmp_path)
    table = pd.read_csv(tmp_path / "schedule.csv")
    assert table.name[:2].tolist() == ["'=SUM(A1);'+2", 'Bäckerei, "Süd"']
    assert table.period.unique().tolist() == ["'=1+1", "'@b", "'-c"]


def test_a_schedule_that_a_spreadsheet_sorted_and_saved_loads(tmp_path):
    net, result = solved()
    pp_drcc.save_schedule(result, tmp_path)
    table = pd.read_csv(tmp_path / "schedule.csv").sort_values("step", ascending=False, kind="stable")
    table.to_csv(tmp_path / "schedule.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    with pytest.warns(pp_drcc.DrccWarning, match="Windows-1252 is assumed"):
        loaded = pp_drcc.load_schedule(tmp_path)
    assert_same(net, loaded, result)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.iloc[:-1], "11 rows, and summary.json says 3 periods of 4"),
        (lambda table: table.drop(columns="p_mw"), "one column each of p_mw"),
        (lambda table: table.assign(p_mw=table.p_mw + 0.1), "line 2, column 'p_mw'.*together"),
        (lambda table: table.assign(step=0), "each element in each step"),
        (lambda table: table.assign(q_mvar=np.nan), "'q_mvar'.*not a number"),
    ],
)
def test_a_damaged_schedule_is_refused(tmp_path, spoil, message):
    (tmp_path / "summary.json").write_bytes((VERSION_1 / "summary.json").read_bytes())
    spoil(pd.read_csv(VERSION_1 / "schedule.csv")).to_csv(tmp_path / "schedule.csv", index=False)
    with pytest.raises(pp_drcc.InputError, match=f"schedule.csv: .*{message}"):
        pp_drcc.load_schedule(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 4}', "Upgrade"), ('{"format_version": 1}', "missing"), ("{", "not valid JSON")],
)
def test_a_summary_that_is_too_new_or_damaged_is_refused(tmp_path, text, message):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(pp_drcc.InputError, match=f"summary.json: .*{message}"):
        pp_drcc.load_schedule(tmp_path)


@pytest.mark.parametrize("earlier", [True, False])
@pytest.mark.parametrize(("fault", "raised"), [(PermissionError, pp_drcc.InputError), (KeyboardInterrupt,) * 2])
def test_a_write_that_fails_halfway_leaves_the_folder_as_it_was(tmp_path, monkeypatch, earlier, fault, raised):
    for name in ("schedule.csv", "summary.json") * earlier:
        (tmp_path / name).write_text(f"earlier {name}")
    before, real = {path.name: path.read_bytes() for path in tmp_path.iterdir()}, os.replace

    def replace(source, target):
        if Path(source).name == "summary.json":
            raise fault
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(raised):
        pp_drcc.save_schedule(pp_drcc.load_schedule(VERSION_1), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_schedule_with_every_order_and_device_loads_whole(tmp_path):
    net = studies.everything()
    result = studies.solve_everything(net)
    pp_drcc.save_schedule(result, tmp_path)
    assert_same(net, pp_drcc.load_schedule(tmp_path), result)


def test_format_3_still_opens():
    folder = VERSION_1.with_name("format_3")
    net, loaded = pp_drcc.read_net(folder / "net.json"), pp_drcc.load_schedule(folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert (loaded.shed_mwh, loaded.curtailed_mwh) == pytest.approx((summary["shed_mwh"], summary["curtailed_mwh"]))
    sent = pd.read_csv(folder / "orders.csv", keep_default_na=False).drop(columns="period")
    pd.testing.assert_frame_equal(loaded.orders.drop(columns="period"), sent)
    assert set(sent.order) == {"cap", "export_limit", "import_limit", "active_power"}
    assert loaded.curve_mwh > 0
    np.testing.assert_allclose(voltages(runpp_3ph(loaded.apply(net), prepared=True)), voltages(net), atol=1e-6)
    assert pp_drcc.validate(net, loaded, n_samples=500).reliability > 0.9


def test_format_2_still_opens():
    net, loaded = pp_drcc.read_net(VERSION_2 / "net.json"), pp_drcc.load_schedule(VERSION_2)
    summary = json.loads((VERSION_2 / "summary.json").read_text(encoding="utf-8"))
    assert (loaded.shed_mwh, loaded.curtailed_mwh) == pytest.approx((summary["shed_mwh"], summary["curtailed_mwh"]))
    sent = pd.read_csv(VERSION_2 / "orders.csv", keep_default_na=False).drop(columns="period")
    pd.testing.assert_frame_equal(loaded.orders.drop(columns="period"), sent)
    assert set(sent.element) == {"switch", "line", "trafo", "shunt", "load", "sgen"}
    assert set(sent.order) == {"switch", "step", "share", "cap"}
    assert "=east" in loaded.losses.block.tolist()
    np.testing.assert_allclose(nets.runpp(loaded.apply(net)).res_bus.vm_pu, net.res_drcc_bus.vm_pu, atol=1e-8)
    found = pp_drcc.validate(net, loaded)
    assert found.reliability > 0.9
    assert {"max_import_mw", "max_export_mw"} <= set(found.violations.limit)


@pytest.mark.parametrize(
    ("rows", "column", "value", "message"),
    [
        ("order == 'share'", "order", "trip", "'order'.*not share, cap or switch"),
        ("order == 'share' and step == 1", "order", "switch", "same order in every step"),
        ("order == 'switch'", "cut_ratio", 0.5, "neither 0 nor 1"),
        ("order == 'share'", "cap_mw", 1.0, "'cap_mw'.*not cap"),
        ("cap_mw > 0", "cap_mw", 0.001, "'p_mw'.*together"),
        ("cap_mw > 0", ["cap_mw", "p_mw"], -1.0, "'cap_mw'.*negative"),
        ("cap_mw > 0", "cut_mw", -1.0, "'cut_mw'.*negative"),
        ("cap_mw > 0", "cut_mw", np.nan, "'cut_mw'.*not a number"),
    ],
)
def test_damaged_orders_are_refused(tmp_path, rows, column, value, message):
    (tmp_path / "summary.json").write_bytes((VERSION_2 / "summary.json").read_bytes())
    table = pd.read_csv(VERSION_2 / "schedule.csv")
    table.loc[table.eval(rows), column] = value
    table.to_csv(tmp_path / "schedule.csv", index=False)
    with pytest.raises(pp_drcc.InputError, match=f"schedule.csv: .*{message}"):
        pp_drcc.load_schedule(tmp_path)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("devices", {"position": [1]}),
        ("devices", {"position": [None, 1]}),
        ("devices", {"position": [0.5, 0.5]}),
        ("devices", {"position": [0, 1]}),
        ("devices", {"element": "bus"}),
        ("devices", {"index": 1}),
        ("devices", {"index": 0.5}),
        ("devices", {"index": 10**30}),
        ("devices", {"operation_price": -1}),
        ("slacks", {"max_import_mw": "12"}),
        ("slacks", {"max_import_mw": [-9, -9]}),
    ],
    ids=str,
)
def test_a_damaged_device_or_limit_is_refused(tmp_path, part, change):
    (tmp_path / "schedule.csv").write_bytes((VERSION_2 / "schedule.csv").read_bytes())
    summary = json.loads((VERSION_2 / "summary.json").read_text(encoding="utf-8"))
    next(own for own in summary[part] if own["element"] in ("switch", "ext_grid")).update(change)
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(pp_drcc.InputError, match=r"summary\.json: .*damaged"):
        pp_drcc.load_schedule(tmp_path)
