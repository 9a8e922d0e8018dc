from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pp_drcc import DrccWarning, InputError, read_table

CLEAN = pd.DataFrame({"load.0": [1250.5, -0.25], "sgen.3": [0.125, 2.0]})


FORMS = {
    "plain": "load.0,sgen.3\n1250.5,0.125\n-0.25,2\n",
    "windows line ends": "load.0,sgen.3\r\n1250.5,0.125\r\n-0.25,2",
    "tabs": "load.0\tsgen.3\n1250.5\t0.125\n-0.25\t2\n",
    "bars": "load.0 | sgen.3\n1250.5 | 0.125\n-0.25 | 2\n",
    "numpy": "# load.0 sgen.3\n1.2505e+03 1.25e-01\n-2.5e-01 2.0e+00\n",
    "aligned": "   load.0 [MW]   sgen.3\n   1250.5     0.125\n    -0.25     2\n",
    "decimal commas": "load.0;sgen.3\n1250,5;0,125\n-0,25;2\n",
    "quoted decimal commas": 'load.0,sgen.3\n"1250,5","0,125"\n"-0,25",2\n',
    "thousands points": "load.0;sgen.3\n1.250,5;0,125\n-0,25;2,000\n",
    "thousands commas": 'load.0,sgen.3\n"1,250.5",0.125\n-0.25,2.000\n',
    "thousands spaces": "load.0;sgen.3\n1\u202f250,5;0,125\n\u22120,25;2\n",
    "thousands apostrophes": "load.0;sgen.3\n1'250.5;.125\n-0.25;+2.\n",
    "accounting": "load.0;sgen.3\n1250.5;0.125\n(0.25);2\n",
    "trailing minus": "load.0;sgen.3\n1250.5;0.125\n0.25-;2\n",
    "declared delimiter": "sep=;\nload.0;sgen.3\n1250,5;0,125\n-0,25;2\n",
    "titles": "Errors, by site; draft\nExported:,2024-03-12\n\nload.0,sgen.3\n1250.5,0.125\n-0.25,2\n",
    "empty rows and columns": ",,,\n,load.0,sgen.3,\n,1250.5,0.125,\n,,,\n \n,-0.25,2,\n",
    "footers": "load.0,sgen.3\n1250.5,0.125\n-0.25,2\n\nSource: the control room\n",
    "totals": "no,load.0,sgen.3\n1,1250.5,0.125\n2,-0.25,2\nTotal,1250.25,2.125\n",
    "saved index": ",load.0,sgen.3\n7,1250.5,0.125\n3,-0.25,2\n",
    "index saved twice": ",Unnamed: 0,load.0,sgen.3\n0,0,1250.5,0.125\n1,1,-0.25,2\n",
    "row names of R": '"load.0" "sgen.3"\n"1" 1250.5 0.125\n"2" -0.25 2\n',
    "sample counter": "load.0,Sample No.,sgen.3\n1250.5,1,0.125\n-0.25,2,2\n",
    "loose labels": " LOAD 0 ,Sgen_03\n1250.5,0.125\n-0.25,2\n",
    "tuples": "\"('load', 0)\",\"('sgen', 3)\"\n1250.5,0.125\n-0.25,2\n",
    "pairs in two rows": ",load,sgen\n,0,3\n0,1250.5,0.125\n1,-0.25,2\n",
    "units": "load.0 (kW),sgen_3_w\n1250500,125000\n-250,2000000\n",
    "row of units": "load.0,sgen.3\nkW,[GW]\n1250500,0.000125\n-250,0.002\n",
    "units above": "kW,MW\nload.0,sgen.3\n1250500,0.125\n-250,2\n",
    "unit in the title": "All values in kW\nload.0,sgen.3 [MW]\n1250500,0.125\n-250,2\n",
    "unit in a footnote": "load.0,sgen.3 [MW]\n1250500,0.125\n-250,2\nUnit: kW\n",
    "rating in the title": "Feeder with a 500 kW roof, KW 12\nload.0,sgen.3\n1250.5,0.125\n-0.25,2\n",
    "remarks": 'load.0,sgen.3,Remarks\n1250.5,0.125,"two\nlines; 5"\n-0.25,2\n',
    "comments": "load.0,sgen.3\n1250.5,0.125\n# second day\n-0.25,2\n",
    "tabs as padding": "load.0,\tsgen.3\n1250.5,\t0.125\n-0.25,\t2\n",
    "joined files": "load.0,sgen.3\n1250.5,0.125\nload.0,sgen.3\n-0.25,2\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_resaved_file_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_option(read, encoding):
    assert read("Mühle\tŁódź\n1\t2\n".encode(encoding)).columns.tolist() == ["Mühle", "Łódź"]


def test_western_code_page_is_assumed_aloud(read):
    with pytest.warns(DrccWarning, match=r"table\.csv: .*'Mühle'.*--encoding"):
        assert read("Mühle\n1\n".encode("cp1252")).columns.tolist() == ["Mühle"]


def test_code_page_is_no_concern_outside_the_headers(read):
    assert read("Отчёт\nload.0\n1\n".encode("cp1251"))["load.0"].tolist() == [1]


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Завод", "cp1251"), ("工厂", "gbk")])
def test_other_code_pages_need_the_option(read, name, encoding):
    content = f"{name}\n1\n".encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert read(content, encoding=encoding).columns.tolist() == [name]


@pytest.mark.parametrize("gap", ["", "-", "\u2013", "n/e", "N/A", "NaN", "#N/A", "null", "k.A."])
def test_gap_is_nan(read, gap):
    np.testing.assert_array_equal(read(f"a;b\n{gap};1,5\n2;{gap}\n"), [[np.nan, 1.5], [2, np.nan]])


@pytest.mark.parametrize(
    ("cells", "values"), [("0,5\n-1,25\n3", [0.5, -1.25, 3]), ("1 250\n987", [1250, 987]), ("1.250", [1.25])]
)
def test_single_column(read, cells, values):
    assert read(f"Big load\n{cells}\n")["Big load"].tolist() == values


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_three_digits_after_the_mark_need_the_option(read, cell, point, comma):
    content = f"a;b\n7;8\n9;{cell}\n"
    with pytest.raises(InputError, match=rf"line 3, column 'b': '{cell}'.*decimal=',' \(--decimal ,\)"):
        read(content)
    assert read(content, decimal=".").b[1] == point
    assert read(content, decimal=",").b[1] == comma


@pytest.mark.parametrize(
    ("header", "column", "value"),
    [
        ("Load 3 kW", "load.3", 0.002),
        ("storage.1 in W", "storage.1", 2e-6),
        ("sgen.0.p_mw", "sgen.0", 2),
        ("Bakery / kW", "Bakery", 0.002),
        ("Wind [GW] - north", "Wind - north", 2000),
        ("pv_kw_actual", "pv_actual", 0.002),
        ("Mill in kilowatts", "Mill", 0.002),
        ("PowerKW", "Power", 0.002),
        ("T [kW]", "T", 0.002),
        ("Mill [kWh/h]", "Mill", 0.002),
        ("PV (500 kW)", "PV (500 kW)", 2),
        ("Feeder W", "Feeder W", 2),
        ("KW Nord", "KW Nord", 2),
        ("load.3 [kvar]", "load.3 [kvar]", 2),
        ("Day-ahead [EUR/MWh]", "Day-ahead", 2),
        ("Preis [€/MWh]", "Preis", 2),
        ("price_eur_per_mwh", "price", 2),
        ("Tariff (ct/kWh)", "Tariff", 20),
        ("Tariff (EUR/kWh)", "Tariff", 2000),
    ],
)
def test_unit_in_a_header(read, header, column, value):
    assert read(f"{header}\n2\n").iloc[0].to_dict() == {column: pytest.approx(value)}


def test_row_of_units_is_not_taken_for_the_names(read):
    assert read("Mill,Bakery\nW,W\n1000,2000\n").iloc[0].to_dict() == {"Mill": 0.001, "Bakery": 0.002}


def test_unit_option_serves_power_without_a_unit_of_its_own(read):
    assert read("a,b [MW],price,PV 5 kW\n2,2,2,2\n", unit="kW").iloc[0].tolist() == [0.002, 2, 2, 0.002]


def test_headers_as_written_are_kept(read):
    assert read(" Load 3 [kW],Mill\n1,2\n").attrs["headers"] == {"load.3": "Load 3", "Mill": "Mill"}


def test_names_may_be_numbers_beside_a_time(read):
    assert read("time,101,102\n2024-03-12,1,2\n").iloc[0].to_dict() == {"101": 1, "102": 2}


def test_column_of_words_is_left_out_aloud(read):
    with pytest.warns(DrccWarning, match="'Area' holds no numbers"):
        assert read("Area,a\nBZN|CH,1\n").columns.tolist() == ["a"]


def test_period_column_is_the_index(read):
    assert read("Period,a\n8,1\n9,2\n").a.to_dict() == {8: 1, 9: 2}
    assert read("period,a\nnoon,1\nevening,2\n").a.to_dict() == {"noon": 1, "evening": 2}


@pytest.mark.parametrize(
    "content",
    [
        "period,sample,a\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n",
        "a;Sample;PERIOD\n1;0,0;0,0\n2;1,0;0,0\n3;0,0;1,0\n4;1,0;1,0\n",
        "period,sample,a\n0,0,1\n,1,2\n1,0,3\n,1,4\n",
        ",,a\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n",
        ",,a\n0,0,1\n,1,2\n1,0,3\n,1,4\n",
        ",period,sample,a\n0,0,0,1\n1,0,1,2\n2,1,0,3\n3,1,1,4\n",
    ],
)
def test_period_and_sample_make_two_levels(read, content):
    table = read(content)
    assert table.index.names == ["period", "sample"]
    assert table.a.to_dict() == {(0, 0): 1, (0, 1): 2, (1, 0): 3, (1, 1): 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("load.0,load.1\n", "no row holds numbers"),
        ("0.5,0.25\n1,2\n", "line 1 holds numbers, with no header"),
        ("a,b\n1,2\nabout 3,4\n", "line 3, column 'a': 'about 3' is not a number"),
        ("a,b\n#DIV/0!,2\n3,4\n", "line 2, column 'a': '#DIV/0!' is not a number"),
        ("load.0\nabout 3\n4\n", "line 2, column 'load.0': 'about 3' is not a number"),
        ("a,b\n1,12 kW\n", "'12 kW' is not a number"),
        ("a,b\n1,1e999\n", "too large"),
        ("a,load.1\n1,closed\n", "'closed' is not a number"),
        ("a;b\n1.5;2\n3;4,5\n", r"line 3, column 'b': '4,5' has a decimal comma, but '1\.5' on line 2"),
        ("a,b\n1,5,2,5\n", "line 2 has 4 field.*in quotes"),
        ("a,b,c\n1,2,3\n4,5", "line 3 has 2 field"),
        ('a,b,note\n1,2,"open\n3,4,\n', "line 2 opens a quotation mark"),
        ("a,,c\n1,20,3\n4,50,6\n", "line 2: '20' stands in a column without a header"),
        (",b\n0.5,2\n", "'0.5' stands in a column without a header"),
        ("load.1,Load 1\n1,2\n", "both stand for 'load.1'"),
        ("period,a\n0,1\n0,2\n", "line 3.*occurs twice.*'sample' column"),
        ("period,sample,a\n0,0,1\n0,0,2\n", "line 3.*occurs twice"),
        ("a,b\n1,2\n\nc,d,e\n3,4,5\n", "one table per file"),
        ("Feeder 1 kW\n2\n", "unit or in a rating.*--unit"),
        ("Peak (kW): 500\na\n2\n", "line 1 mentions kW.*--unit"),
        ("time,a\n0,1\n0.25,2\n", "time without a unit"),
        ("a [kWh]\n2\n", "holds energy.*Add a time column"),
        (b"\x1f\x8b\x08\0\0\0\0\0\x02\xffKL\x04\x93", "not a text file"),
    ],
)
def test_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"unit": "hp"}, {"timezone": "Europe/Atlantis"}, {"encoding": "runes"}]
)
def test_unknown_option_value_is_named(read, option):
    with pytest.raises(InputError, match=repr(*option.values())):
        read("a\n1\n", **option)


def test_decimal_option_that_contradicts_the_file_is_refused(read):
    with pytest.raises(InputError, match=r"'0\.125' is no number with the decimal mark ','"):
        read("a;b\n0.125;1\n", decimal=",")


@pytest.mark.parametrize("name", ["noon", "evening"])
def test_clean_samples_read_as_with_pandas(name):
    path = Path(__file__).parents[1] / "data" / f"case33bw_{name}_samples.csv"
    pd.testing.assert_frame_equal(read_table(path), pd.read_csv(path))
