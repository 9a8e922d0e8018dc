import datetime as dt
import re
import sys
import zipfile

import pandas as pd
import pytest

from pp_drcc import InputError, read_table

openpyxl = pytest.importorskip("openpyxl")


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return workbook


def test_table_is_found_below_a_title_and_after_a_sheet_of_notes(workbook):
    day = dt.date(2024, 2, 1)
    rows = [
        ["Forecast"],
        [],
        [None, "Date", "Time", "Load 0 [kWh]"],
        [None, day, dt.time(23, 30), 1.125],
        [None, None, dt.time(23, 45), "2,5"],
        [None, None, dt.timedelta(hours=24), "#N/A"],
        [None, "Total", None, 3.625],
    ]
    table = read_table(workbook(Notes=[["About"], ["Version", 2]], Data=rows))
    assert table.index.tolist() == pd.date_range("2024-02-01 23:30", periods=3, freq="15min").tolist()
    assert table["load.0"].tolist() == pytest.approx([0.0045, 0.01, float("nan")], nan_ok=True)


@pytest.mark.parametrize("names", [["period", "sample"], None])
@pytest.mark.parametrize("periods", [pd.RangeIndex(2), pd.date_range("2024-02-01", periods=2, freq="h")])
def test_merged_cells_that_pandas_writes(tmp_path, periods, names):
    index = pd.MultiIndex.from_product([periods, range(3)], names=names)
    columns = pd.MultiIndex.from_tuples([("load", 0), ("load", 4), ("sgen", 1)])
    frame = pd.DataFrame([[row + 0.5, -row, 7] for row in range(6)], index, columns)
    frame.to_excel(tmp_path / "samples.xlsx")
    table = read_table(tmp_path / "samples.xlsx")
    assert table.index.tolist() == index.tolist()
    assert table.columns.tolist() == ["load.0", "load.4", "sgen.1"]
    assert table.to_numpy().tolist() == frame.to_numpy().tolist()


def test_several_tables_need_the_sheet(workbook):
    path = workbook(Forecast=[["load.0"], [1]], Actual=[["Mill"], [2]])
    with pytest.raises(InputError, match=r"'Forecast', 'Actual'.*--sheet"):
        read_table(path)
    assert [read_table(path, sheet=sheet).iloc[0, 0] for sheet in ("actual", 1, "0")] == [2, 2, 1]
    with pytest.raises(InputError, match="no sheet 'Plan'"):
        read_table(path, sheet="Plan")


def test_decimal_option_leaves_true_numbers_alone(workbook):
    path = workbook(Data=[["a"], [1.125], ["1.125"]])
    with pytest.raises(InputError, match=r"line 3.*--decimal"):
        read_table(path)
    assert read_table(path, decimal=",").a.tolist() == [1.125, 1125]


def test_damaged_workbook_is_refused(workbook):
    path = workbook(Data=[["a"], [1]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"no readable \.xlsx"):
        read_table(path)


def test_missing_openpyxl_names_the_extra(workbook, monkeypatch):
    path = workbook(Data=[["a"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_table(path)


def test_formula_needs_its_stored_value(workbook):
    path = workbook(Data=[["load.0", "load.1"], [0.1, 0.2], ["=A2*9", '=""']])
    with pytest.raises(InputError, match=r"cell A3.*Open the workbook"):
        read_table(path)
    # A spreadsheet stores the results on saving, and marks that of the second formula as text.
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            stored = re.sub(rb"\*9</f><v ?(/>|></v>)", b"*9</f><v>0.9</v>", content)
            archive.writestr(name, stored.replace(b'r="B3"', b'r="B3" t="str"'))
    assert read_table(path).iloc[1].tolist() == pytest.approx([0.9, float("nan")], nan_ok=True)
