import json
import logging
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from scipy.io import savemat

from pp_drcc import DrccWarning, InputError, read_net
from tests.nets import workbook

IEEE123 = Path(__file__).parents[3] / "shared" / "data" / "ieee123" / "grid_IEEE123.m"

# 10 kV and 5 MVA make the base impedance 20 ohms.
CASE = """\
function mpc = three
% Loads and impedances are in the units that the last lines, if any, convert. It's 100% made up.
mpc.version = '2';
mpc.baseMVA = 5;
mpc.bus = [ % number, type, P, Q
  1 3   0   0 0 0 1 1 0 10 1 1.1 0.9;
  2 1 400 100 0 0 1 1 0 10 1 1.1 0.9;
  7 1 200 -50 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1.02 5 1 9 0];
mpc.branch = [
  1 2 0.5 0.25 0 0 0 0 0 0 1 -360 360
  2 7 1.5 0.75 0 0 0 0 0 0 1 -360 360
];
"""
CONVERSION = """\
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, ...
  BUS_AREA, VM, VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3; va = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / va);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, index=[4, 9])
    pp.create_ext_grid(net, 4)
    pp.create_line(net, 4, 9, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 9, 0.25, name="Mühle", index=3)
    net["res_drcc_load"] = pd.DataFrame({"shed_mw": [0.125], "binding": [True]}, index=[3])
    return net


@pytest.fixture
def read(tmp_path):
    def read(content, name="case.m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_net(tmp_path / name)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_json_comes_back_whole_in_any_encoding(net, read, encoding):
    text = json.dumps(json.loads(pp.to_json(net)), ensure_ascii=False)
    back = read(text.encode(encoding), "net.json")
    assert back.load.loc[3, ["name", "p_mw"]].tolist() == ["Mühle", 0.25]
    pd.testing.assert_frame_equal(back.res_drcc_load, net.res_drcc_load)


def test_excel_net_is_read(net, tmp_path):
    pytest.importorskip("openpyxl")
    back = read_net(workbook(tmp_path, to_dict_of_dfs(net, include_empty_tables=False)))
    assert back.load.p_mw.to_dict() == {3: 0.25}
    assert back.bus.index.tolist() == [4, 9]


@pytest.mark.parametrize("parameters_in_rows", [False, True])
def test_geodata_sheets_of_pandapower_2_become_geo_columns(net, tmp_path, parameters_in_rows):
    sheets = to_dict_of_dfs(net, include_empty_tables=False)
    sheets["parameters"][["version", "format_version"]] = "2.14.0"
    if parameters_in_rows:
        sheets["parameters"] = sheets["parameters"].T.set_axis(["parameter"], axis=1)
    for table in ("bus", "line"):
        sheets[table] = sheets[table].drop(columns="geo")
    sheets["bus_geodata"] = pd.DataFrame({"x": [7.5, None], "y": [48.0, None], "coords": None}, [9, 4])
    sheets["line_geodata"] = pd.DataFrame([[1, 2, 3, 4, None, None]], columns=["x0", "y0", "x1", "y1", "x2", "y2"])
    back = read_net(workbook(tmp_path, sheets))
    assert json.loads(back.bus.geo[9]) == {"type": "Point", "coordinates": [7.5, 48.0]}
    assert back.bus.geo[4] is None
    assert json.loads(back.line.geo[0]) == {"type": "LineString", "coordinates": [[1, 2], [3, 4]]}
    assert back.load.p_mw.to_dict() == {3: 0.25}


def test_an_empty_row_is_skipped_and_a_missing_index_is_named(net, tmp_path):
    sheets = to_dict_of_dfs(net, include_empty_tables=False, include_std_types=False)
    bus = sheets["bus"]
    assert read_net(workbook(tmp_path, sheets | {"bus": bus.reindex([4, None, 9])})).bus.index.tolist() == [4, 9]
    with pytest.raises(InputError, match="sheet bus, row 3: the first column is empty"):
        read_net(workbook(tmp_path, sheets | {"bus": bus.set_axis([4, None])}))
    with pytest.raises(InputError, match="sheet bus has no column vn_kv"):
        read_net(workbook(tmp_path, sheets | {"bus": bus.rename(columns=str.upper)}))


@pytest.mark.parametrize("value", ["50", None, 0])
def test_a_frequency_that_is_no_positive_number_is_named(net, read, value):
    content = json.loads(pp.to_json(net))
    content["_object"]["f_hz"] = value
    with pytest.raises(InputError, match=f"f_hz is {value!r}"):
        read(json.dumps(content), "net.json")


def test_other_workbook_is_refused(tmp_path):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"load.0": [1.0]}).to_excel(tmp_path / "samples.xlsx")
    with pytest.raises(InputError, match=r"not written by pandapower\.to_excel"):
        read_net(tmp_path / "samples.xlsx")


def test_missing_openpyxl_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read(b"PK\x03\x04", "net.xlsx")


@pytest.mark.parametrize("protocol", range(6))
def test_pickle_is_refused_whatever_its_name(read, protocol):
    with pytest.raises(InputError, match=r"net\.json: pickles are not loaded.*to_json"):
        read(pickle.dumps({"bus": 1}, protocol), "net.json")


@pytest.mark.parametrize("name", ["net.json", "case.m"])
def test_a_guessed_code_page_gets_a_warning_and_can_be_given(net, read, tmp_path, name):
    text = json.dumps(json.loads(pp.to_json(net)), ensure_ascii=False).replace("M\\\\u00fchle", "Пекарня")
    table = "load"
    if name == "case.m":
        text, table = CASE + "mpc.bus_name = {'Пекарня'; 'b'; 'c'};", "bus"
    with pytest.warns(DrccWarning, match=f"{name}: .*Windows-1252.*'Ïåêàðíÿ'.*encoding='cp1251'"):
        read(text.encode("cp1251"), name)
    assert read_net(tmp_path / name, encoding="cp1251")[table].name.iloc[0] == "Пекарня"
    assert read(text, name)[table].name.iloc[0] == "Пекарня"
    assert read_net(tmp_path / name, encoding="cp1251")[table].name.iloc[0] == "Пекарня"


def test_the_code_page_of_a_comment_does_not_matter(read):
    assert len(read((CASE + "% Mühle").encode("cp1252")).bus) == 3


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.json", "", "is empty"),
        ("net.json", '{"_module": "pandapower', "line 1, column 13 is not valid JSON"),
        ("net.json", '{"cost": 1}', "holds no grid"),
        ("net.csv", "load.0\n1\n", "not a grid file"),
        ("net.xls", b"\xd0\xcf\x11\xe0", "Save it as a plain .xlsx"),
        ("case.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("case.m", CASE[:-20], "brackets from line 11"),
        ("case.m", CASE.replace("2 1 400 100", "2 1 400"), "line 7 has 12 values"),
        ("case.m", CASE.replace("2 7 1.5", "2 8 1.5"), "names bus 8"),
        ("case.m", CASE.replace("mpc.gen", "gen"), "mpc.gen is missing"),
    ],
)
def test_bad_file_is_named_with_its_fault(read, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(content, name)


def test_missing_file_and_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_net(tmp_path / "net.json")
    with pytest.raises(InputError, match="a folder"):
        read_net(tmp_path)


def test_plain_case_is_in_mw_and_per_unit(read):
    net = read(CASE)
    assert net.bus.index.tolist() == [0, 1, 6]
    assert net.load.p_mw.tolist() == [400, 200]
    assert net.line.r_ohm_per_km.tolist() == [10, 30]


@pytest.mark.parametrize(
    "ending",
    [
        CONVERSION,
        "mpc.bus(:,3:4)=1e-3.*mpc.bus(:,3:4);\nmpc.branch(1:end,[3,4])=mpc.branch(:,3:4)./20;\nend",
        "define_constants;\n" + CONVERSION.split("idx_brch;")[1] + "%{\nmpc.baseMVA = 1;\n%}\n",
    ],
)
def test_case_that_converts_its_units_is_read_in_them(read, ending):
    net = read(CASE + ending)
    np.testing.assert_allclose(net.load[["p_mw", "q_mvar"]], [[0.4, 0.1], [0.2, -0.05]])
    np.testing.assert_allclose(net.line[["r_ohm_per_km", "x_ohm_per_km"]], [[0.5, 0.25], [1.5, 0.75]])


def test_power_factor_lines_split_apparent_power(read):
    ending = "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    net = read(CASE + CONVERSION + ending)
    np.testing.assert_allclose(net.load[["p_mw", "q_mvar"]], [[0.32, 0.24], [0.16, 0.12]])


def test_spaces_in_brackets_mean_what_they_do_in_matlab(read):
    net = read(CASE + "mpc.bus(2:3, 3:4) = [5 - 2 -2^2; 2^-1 (1 +2)*2];")
    np.testing.assert_allclose(net.load[["p_mw", "q_mvar"]], [[3, -4], [0.5, 6]])


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rescale(mpc.bus(:, 3));",
        "factor = 2; factor = lookup('kW'); mpc.bus(:, 3) = mpc.bus(:, 3) * factor;",
        "mpc.branch(2, :) = [];",
        "mpc.bus(mpc.bus(:, 3) > 300, 3) = 0;",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "convert_units",
    ],
)
def test_other_changes_to_the_case_are_refused(read, statement):
    with pytest.raises(InputError, match=r"line 15 may change the case.*savecase"):
        read(CASE + statement)


def test_names_and_computed_costs_are_kept(read):
    ending = "mpc.bus_name = {'Grid'; 'St John''s'; '5% tap'};\nmpc.gencost = ones(1,1)*[2 0 0 2 35 0];"
    net = read(CASE + ending)
    assert net.bus.name.tolist() == ["Grid", "St John's", "5% tap"]
    assert net.poly_cost.cp1_eur_per_mw.tolist() == [35]


def test_mat_file_with_one_branch_and_integer_tables(tmp_path):
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 2, 0], [2, 1, 3, 1, 0, 0, 1, 1, 0, 10, 1, 2, 0]]
    gen, branch = [[1, 0, 0, 9, -9, 1, 5, 1, 9, 0]], [[1, 2, 0.5, 0.25, 0, 0, 0, 0, 0, 0, 1]]
    savemat(tmp_path / "case.mat", {"feeder": {"baseMVA": 5, "bus": bus, "gen": gen, "branch": branch}})
    net = read_net(tmp_path / "case.mat")
    assert net.load.p_mw.tolist() == [3]
    assert net.line.r_ohm_per_km.tolist() == [10]


def test_good_file_is_read_in_silence(read, caplog):
    with caplog.at_level(logging.INFO), warnings.catch_warnings(action="error"):
        net = read(CASE + "mpc.branch(1, 9) = 1.025;")
    assert len(net.trafo) == 1
    assert not caplog.records


@pytest.mark.skipif(not IEEE123.exists(), reason="the IEEE 123 feeder is not in ../shared/data")
def test_ieee_123_feeder():
    net = read_net(IEEE123)
    assert net.bus.index.tolist() == list(range(114))
    assert net.ext_grid.bus.tolist() == [113]
    assert (len(net.line), len(net.load)) == (113, 85)


@pytest.mark.parametrize("saved", ["format_1", "format_2"])
def test_json_gives_pandapowers_own_tables_and_shares_none(saved):
    path = Path(__file__).parents[1] / "data" / saved / "net.json"
    pp.create_ward(read_net(path), 1, 1, 1, 1, 1)  # must not reach the next net
    ours, theirs = read_net(path), pp.from_json(str(path))
    assert ours.keys() == theirs.keys()
    for name, entry in theirs.items():
        if isinstance(entry, pd.DataFrame):
            pd.testing.assert_frame_equal(ours[name], entry, obj=name)
        else:
            assert ours[name] == entry, name
