"""Layouts of meter portals and grid operators. The values in tests/data/exports are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pp_drcc import DrccWarning, InputError, read_table

EXPORTS = Path(__file__).parents[1] / "data" / "exports"
NAN = float("nan")
PVGIS = {"time_format": "%Y%m%d:%H%M"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(is left out|follows a clock change)")


def timed(header, *rows):
    """A table whose rows start with the quarter of an hour at which they stand."""
    lines = [f"{pd.Timestamp('2024-05-06') + pd.Timedelta(minutes=15 * step)},{rest}" for step, rest in rows]
    return "\n".join([f"time,{header}", *lines])


def assert_columns(table, expected):
    assert table.to_dict("list") == {name: pytest.approx(values, nan_ok=True) for name, values in expected.items()}


@pytest.mark.parametrize(
    ("name", "options", "start", "step", "expected"),
    [
        ("unit_column.csv", {}, "2024-05-06", "30min", {"Value": [0.04, 0.05, 0.06]}),
        ("register_readings.csv", {"readings": True}, "2022-09-01", "15min", {"Import T1": [1e-3, 2e-3, 1e-3, 2e-3]}),
        ("entsoe_zone_in_cell.csv", {}, "2024-03-31 00:00+01:00", "h", {"Solar": [10, 11, 12]}),
        ("day_per_row.csv", {}, "2024-09-13", "6h", {"value": [0.5, 1.5, 2.5, 1.25, 0.25, 1.75, 2.25, 1.5]}),
        ("long_meters.csv", {}, "2024-05-06", "15min", {"Bakery": [0.02, 0.025], "Farm": [0.007, 0.008]}),
        ("long_registers.csv", {}, "2024-05-22", "15min", {"Offtake": [1e-3, 2e-3], "Injection": [0, 4e-4]}),
        ("smard_spring.csv", {}, "2022-03-27 00:00+01:00", "h", {"Wind": [1100.25, 1200.5, 1300.75, 1400]}),
        ("entsoe_price.csv", {}, "2022-01-15 00:00+01:00", "h", {"Day-ahead Price": [60.25, 55.5]}),
        ("apg_2a.csv", {}, "2017-10-29 01:00+02:00", "h", {"Wind": [10.5, 11.5, 12.5, 13.5, 14.5]}),
        (
            "rte_nd.tsv",
            {},
            "2016-06-25 23:30",
            "15min",
            {"Consommation": [410, 405, NAN], "Prevision": [400, 395, NAN]},
        ),
        ("pvgis.csv", PVGIS, "2020-06-01 10:10", "h", {"P": [7.005e-4, 7.505e-4, 7.805e-4], "T2m": [18.5, 19.5, 20.5]}),
    ],
)
def test_export_gives_its_values(name, options, start, step, expected):
    table = read_table(EXPORTS / name, **options)
    assert_columns(table, expected)
    times = pd.date_range(start, periods=len(table), freq=step)
    if times.tz is not None:
        times = times.tz_convert("CET")
    assert table.index.astype(str).tolist() == times.astype(str).tolist()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("register_readings.csv", "line 2 on, 'Import T1' keeps rising.*readings=True"),
        ("pvgis.csv", "line 3.*time_format='%Y%m%d:%H%M'"),
        ("month_day_hour.csv", "line 2.*year is missing"),
    ],
)
def test_export_says_what_it_lacks(name, message):
    with pytest.raises(InputError, match=message):
        read_table(EXPORTS / name)


def test_year_column_mends_a_table_without_one(read):
    text = pd.read_csv(EXPORTS / "month_day_hour.csv").assign(year=2024).to_csv(index=False)
    assert read(text).index[-1] == pd.Timestamp("2024-01-02 22:00")


@given(
    seed=st.integers(0, 999),
    ids=st.sampled_from([("Mill", "Farm", "PV 5 kW"), ("541448800000000011", "541448800000000012", "7")]),
)
def test_long_table_in_any_order_gives_the_wide_one(tmp_path_factory, seed, ids):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin", name="time")
    wide = pd.DataFrame(rng.normal(size=(6, 3)).round(2), times, ids)
    wide.iloc[rng.integers(6), rng.integers(3)] = NAN
    long = wide.reset_index().melt("time", var_name="Meter ID", value_name="value_kw").dropna()
    path = tmp_path_factory.getbasetemp() / "long.csv"
    long.sample(frac=1, random_state=rng)[rng.permutation(long.columns)].to_csv(path, index=bool(seed % 2))
    table = read_table(path, timezone="Europe/Berlin")
    pd.testing.assert_frame_equal(table[list(ids)], wide / 1000, check_freq=False)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (timed("who,kW", (0, "a,1"), (0, "b,2"), (1, "a,3"), (1, "b,4")), {"a": [1e-3, 3e-3], "b": [2e-3, 4e-3]}),
        (timed("who,p", (0, "a,1"), (0, "b,2"), (0, "c,3")), {"a": [1], "b": [2], "c": [3]}),
        (timed(",p", (0, "load.0,1"), (0, "Load 1,2")), {"load.0": [1], "load.1": [2]}),
        (
            timed("id,p,status", (0, "7,1,ok"), (0, "8,2,ok"), (1, "7,3,late"), (1, "8,4,ok")),
            {"7": [1, 3], "8": [2, 4]},
        ),
        (timed("meter,in,out", (0, "a,1,2"), (0, "b,3,4")), {"a in": [1], "a out": [2], "b in": [3], "b out": [4]}),
        (
            timed("meter,p,extra", (0, "M\u00fchle,1,"), (0, "b,2,"), (1, "MU\u0308HLE ,3,")),
            {"Mühle": [1, 3], "b": [2, NAN]},
        ),
        (timed("EAN,p", (0, "7.0,1"), (0, "8.0,2")), {"7": [1], "8": [2]}),
        (timed("Price [EUR/MWh],BZN|CH", (0, "50,")), {"Price": [50]}),
        (",00:00,12:00\n2024-05-06,1,2", {"value": [1, 2]}),
        ("date,16:00,08:00,00:00\n2024-05-06,3,2,1", {"value": [1, 2, 3]}),
        (timed("meter,value", (0, "Mill,1"), (1, "Mill,2")), {"Mill": [1, 2]}),
        (timed("EAN,Mill", (0, "5414488,1"), (1, "5414488,2")), {"Mill": [1, 2]}),
        (timed("Meter,PV", (0, "5,1"), (1, "6,2")), {"Meter": [5, 6], "PV": [1, 2]}),
        (timed("meter,q [kvar]", (0, "a,1"), (0, "b,2")), {"a [kvar]": [1], "b [kvar]": [2]}),
        (
            timed("meter,v,unit", (0, "a,1,kW"), (0, "a,2,kvar"), (0, "b,3,MW")),
            {"a": [1e-3], "a [kvar]": [2], "b": [3]},
        ),
        (timed("v,unit", (0, "1,therms"), (1, "2,therms")), {"v [therms]": [1, 2]}),
        (timed("v,kind", (0, "1,Offtake (kWh)"), (1, "2,Offtake (kWh)")), {"v": [4e-3, 8e-3]}),
        (timed("load.0,load.1,note", (0, "1,2,kW"), (1, "3,4,KW")), {"load.0": [1e-3, 3e-3], "load.1": [2e-3, 4e-3]}),
        ("period,sample,element,v\n0,0,a,1\n0,0,b,2\n0,1,a,3\n0,1,b,4", {"a": [1, 3], "b": [2, 4]}),
    ],
)
def test_words_name_series_and_units(read, content, expected):
    assert_columns(read(content), expected)


def test_long_table_runs_through_the_repeated_hour(read):
    rows = [f"27.10.2024 0{hour}:00;{meter};{n}" for meter in "ab" for n, hour in enumerate((1, 2, 2, 3))]
    table = read("\n".join(["Zeit;Zählpunkt;kWh", *rows]))
    assert_columns(table, {"a": [0, 1e-3, 2e-3, 3e-3], "b": [0, 1e-3, 2e-3, 3e-3]})
    assert table.index.equals(pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="CET"))


def test_days_of_several_meters_headed_by_the_ends_of_their_intervals(read):
    content = "Customer,Postcode,date,12:00,0:00,Total\n1,2076,2024-05-06,12,24,36\n2,2077,2024-05-06,36,48,84\n"
    with pytest.raises(InputError, match=r"ignore=\['Postcode'\]"):
        read(content)
    table = read(content, ignore=["Postcode"], unit="MWh")
    assert_columns(table, {"1": [1, 2], "2": [3, 4]})
    assert table.index.strftime("%d %H").tolist() == ["06 00", "06 12"]


def test_column_that_may_change_the_meaning_is_never_dropped_unasked(read):
    rows = (0, "import,1"), (1, "import,2"), (2, "export,3")
    with pytest.raises(InputError, match=r"line 4, column 'way': 'export'.*'series'.*ignore=\['way'\]"):
        read(timed("way,p", *rows))
    assert_columns(read(timed("way,p", *rows), ignore="way"), {"p": [1, 2, 3]})
    assert_columns(read(timed("series,p", *rows)), {"import": [1, 2, NAN], "export": [NAN, NAN, 3]})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed("meter,p", (0, "a,1"), (0, "b,2"), (0, "a,3")), "line 4.*occurs twice, first on line 2"),
        (timed("box,p", (0, "7,1"), (0, "8,2")), "line 3.*occurs twice.*'meter' or 'sample'"),
        (timed("v,unit", (0, "1,kW"), (1, "2,MW")), "line 3.*second unit"),
        (timed("v [MW],unit", (0, "1,kW")), "line 2.*not the unit in the header"),
        (timed("meter,kWh", *[(n, "a,1") for n in range(5)], *[(n, "b,1") for n in (0, 2, 4)]), "'b' .* every 0.5 h"),
        ("t,a\n2024-05-06 00:00 (CET/CEST),1\n2024-05-06 01:00 (WET/WEST),2", "line 3.*another zone"),
    ],
)
def test_fault_is_named_with_no_advice_to_delete(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert not {"drop", "remove", "keep", "delete"} & set(str(caught.value).lower().split())


def test_readings_may_be_declined_or_come_newest_first(read):
    rows = [(0, "5000"), (1, "5001"), (2, "5003")]
    assert_columns(read(timed("a [kWh]", *rows), readings=False), {"a": [20, 20.004, 20.012]})
    table = read(timed("a [kWh]", *rows[::-1]), readings=True)
    assert_columns(table.sort_index(), {"a": [0.004, 0.008]})
    assert table.index.min() == pd.Timestamp("2024-05-06")


def test_reading_that_falls_leaves_gaps_and_no_spike(read):
    with pytest.warns(DrccWarning, match="falls at 2024-05-06 00:30"):
        table = read(timed("a [kWh]", *enumerate(["5000", "5001", "0", "5003", "5005"])), readings=True)
    assert_columns(table, {"a": [0.004, NAN, NAN, 0.008]})


def test_readings_without_a_unit_ask_for_it(read):
    content = timed("a", *[(n, 2 * n) for n in range(20)])
    assert read(content).a.max() == 38  # a morning's ramp
    with pytest.raises(InputError, match="keeps rising"):
        read(timed("a", *[(n, 2 * n) for n in range(100)]))
    with pytest.raises(InputError, match="--unit kWh"):
        read(content, readings=True)
    assert_columns(read(content, readings=True, unit="kWh"), {"a": [0.008] * 19})


def test_further_gap_words_and_codes(read):
    content = "a;b\nfehlt;1,5\n-9999,0;2\n3;Fehlt"
    with pytest.raises(InputError, match=r"gaps=\['fehlt'\]"):
        read(content)
    assert_columns(read(content, gaps=["fehlt", -9999]), {"a": [NAN, NAN, 3], "b": [1.5, 2, NAN]})


def test_time_format(read):
    assert read("Uhr,a\n06h15,1\n06h30,2", time_format="%Hh%M").index[1] == pd.Timedelta("6.5h")
    assert read("day,a\n24.127,1\n24.128,24.127", time_format="%y.%j").a["2024-05-07"] == 24.127
    with pytest.raises(InputError, match=r"line 3.*does not fit"):
        read("t,a\n20200601:1010,1\n20200601:2510,2", **PVGIS)
    with pytest.raises(InputError, match="neither a full date"):
        read("t,a\n0601:1010,1", time_format="%m%d:%H%M")
