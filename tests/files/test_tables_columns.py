"""Columns that the user names, ends of intervals, and the files of forecasters. All values are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pp_drcc import DrccWarning, InputError, read_table
from tests.files.test_tables_exports import NAN, assert_columns, timed

OFFER = "time_column, name_column and value_columns .--time-column, --name-column, --value-columns"


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("form", ["{},{}", "{}/{},"])
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_ends_with_offsets_run_through_a_clock_change(read, day, form, zone):
    times = [time.isoformat() for time in pd.date_range(day, periods=9, freq="30min", tz="Europe/London")]
    rows = [f"1,{form.format(*pair)}" for pair in zip(times, times[1:], strict=False)]  # noqa: RUF007
    header = "Use (kWh),Start,End" if form == "{},{}" else "Use (kWh),Start,"
    assert_columns(read("\n".join([header, *rows]), timezone=zone), {"Use": [0.002] * 8})


@pytest.mark.parametrize(
    ("content", "mw"),
    [
        ("DATE,START TIME,END TIME,a (kWh)\n2025-01-15,00:00,00:14,1\n2025-01-15,00:15,00:29,1", 0.004),
        ("StartDate,EndDate,a (kWh)\n2025-01-15 00:15,2025-01-15 00:29,1", 0.004),
        ("time,a (kWh)\n2025-01-15 00:00:00 - 00:00:59,1\n2025-01-15 00:01:00 - 00:01:59,1", 0.06),
        ("start,end,a (kWh)\n2025-01-15,2025-01-15,24\n2025-01-16,2025-01-16,24", 0.001),
        ("start,end,a (kWh)\n2025-01-15 00:00,2025-01-15 00:04,1\n2025-01-15 00:04,2025-01-15 00:08,1", 0.015),
        ("time (CET),a (kWh)\n2025-01-15 10:00 - 11:00,1\n2025-01-16 11:00 - 12:00,1", 0.001),
    ],
)
def test_an_interval_has_its_whole_length_and_no_more(read, content, mw):
    assert read(content).a.to_numpy() == pytest.approx(mw)


@pytest.mark.parametrize("ends", [("00:14", "00:29"), ("00:14:59", "00:29:59"), ("00:15", "00:30")])
def test_a_lone_end_gives_the_start(read, ends):
    table = read("PeriodEnd,a\n" + "\n".join(f"2025-01-15 {end},1" for end in ends))
    assert table.index.strftime("%d %X").tolist() == ["15 00:00:00", "15 00:15:00"]


@pytest.mark.parametrize("rows", [2, 4000])
def test_a_meters_number_is_no_power(read, tmp_path, rows):
    times = pd.date_range("2026-03-01", periods=rows, freq="15min", tz="UTC")
    frame = pd.DataFrame({"Tunnus": 640000000000000001, "Tyyppi": "kWh", "Alku": times, "Arvo": 0.25})
    with pytest.warns(DrccWarning, match="'Tunnus' holds an id"):
        assert_columns(read(frame.to_csv(sep=";", decimal=",", index=False)), {"Arvo": [0.001] * rows})
    pd.concat([frame, frame.assign(Tunnus=640000000000000002)], ignore_index=True).to_parquet(tmp_path / "two")
    assert read_table(tmp_path / "two").columns.tolist() == ["640000000000000001", "640000000000000002"]


def test_a_zone_joined_to_its_header_counts(read):
    table = read("HourUTC,HourDK,Price\n2018-06-21 19:00,2018-06-21 21:00,30.5\n2018-06-21 20:00,2018-06-21 22:00,28.5")
    assert table.Price.to_dict() == {pd.Timestamp("2018-06-21 19:00Z"): 30.5, pd.Timestamp("2018-06-21 20:00Z"): 28.5}


def test_a_unit_in_each_cell(read):
    rows = (0, "a,1 kWh"), (0, "b,5.25kWh"), (1, "a,2 KWH"), (1, "b,-")
    assert_columns(read(timed("who,value", *rows)), {"a": [0.004, 0.008], "b": [0.021, NAN]})
    with pytest.warns(DrccWarning, match="'size'"):
        assert_columns(read(timed("meter,size,p", (0, "a,5 kW,1"), (0, "b,9 kW,2"))), {"a": [1], "b": [2]})
    with pytest.raises(InputError, match=r"line 3.*'1 MWh' is not a number in kWh"):
        read(timed("value", (0, "1 kWh"), (1, "1 MWh")))


def test_the_status_of_a_true_value_is_not_watts(read):
    assert_columns(read(timed("a,Status", (0, "1,W"), (1, "2,W"))), {"a": [1, 2]})


@pytest.mark.parametrize(
    "columns",
    [
        [(series, own) for series in ("load.0", "Mill") for own in ("forecast", "quantile_P05", "quantile_P95")],
        [("load.0", own) for own in ("forecast", "quantile_P05", "quantile_P95")],
        [("Mill", coverage, side) for coverage in (0.5, 0.9) for side in ("lower", "upper")],
        [("Mill", 0.9, side) for side in ("lower", "upper")],
    ],
)
@pytest.mark.parametrize("name", [None, "time"])
def test_columns_of_several_levels_are_joined(read, columns, name):
    times = pd.date_range("2026-03-13", periods=2, freq="h", name=name)
    frame = pd.DataFrame(np.arange(2 * len(columns)).reshape(2, -1) / 8, times, pd.MultiIndex.from_tuples(columns))
    expected = {".".join(map(str, column)): frame[column].tolist() for column in columns}
    for style in ({}, {"sep": ";", "decimal": ","}):
        table = read(frame.to_csv(**style))
        assert_columns(table, expected)
        assert table.index.equals(times)


@pytest.mark.parametrize("header", ["time", "time (CET)"])
def test_a_repeated_hour_in_an_unsorted_file(read, header):
    rows = [f"2024-10-27 0{hour}:00,{value}" for hour, value in ((3, 3), (2, 1), (1, 0), (4, 4), (2, 2))]
    with pytest.warns(DrccWarning) as caught:
        table = read("\n".join([f"{header},a", *rows])).sort_index()
    assert "not sorted" in str(caught[-1].message)
    assert table.a.tolist() == [0, 1, 2, 3, 4]
    assert table.index.equals(pd.date_range("2024-10-27 01:00", periods=5, freq="h", tz="CET"))


@given(seed=st.integers(0, 999), kind=st.sampled_from(["csv", "parquet"]))
def test_named_columns_give_the_table_whatever_stands_beside_them(tmp_path_factory, seed, kind):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-05-06", periods=4, freq="h", tz="Europe/Paris", name="time")
    wide = pd.DataFrame(rng.normal(size=(4, 2)).round(2), times, ["17", "18"])
    long = wide.reset_index().melt("time", var_name="Boîte", value_name="day").rename(columns={"time": "Quand"})
    long["Boîte"] = long["Boîte"].astype(int)
    beside = {
        "Statut": rng.choice(["mesuré", "estimé", "3 jours"], 8),
        "date": rng.choice(["2020-01-01 10:00", "jamais"], 8),
        "meter": rng.choice(["x", "y"], 8),
        "hour": rng.integers(99, size=8),
        "Tension": rng.normal(size=8),
    }
    long = long.assign(**{name: cells for name, cells in beside.items() if rng.random() < 0.7}, Mesure="kW")
    long = long.sample(frac=1, random_state=rng)[rng.permutation(long.columns)]
    path = tmp_path_factory.getbasetemp() / "named"
    getattr(long, f"to_{kind}")(path, index=False)
    table = read_table(path, time_column="quand", name_column="Boîte", value_columns=["day"], timezone="Europe/Paris")
    pd.testing.assert_frame_equal(table[["17", "18"]], wide / 1000, check_freq=False)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (timed("a,Statut", (0, "1,vrai"), (1, "2,faux"), (2, "3,vrai")), {"value_columns": "a"}, {"a": [1, 2, 3]}),
        (timed("box,p", (0, "7,1"), (0, "8,2")), {"name_column": "box"}, {"7": [1], "8": [2]}),
        (timed("a [kW],b", (0, "1,3 jours"), (1, "2,5")), {"value_columns": ["A"]}, {"a": [1e-3, 2e-3]}),
        ("x,y,a\n2024-05-06 00:00,2024-01-01 07:00,1\n2024-05-06 01:00,2024-01-01 09:00,2", {"time_column": "x"}, None),
        (
            "j,h,time,a\n2024-05-06,0,05:00,1\n2024-05-06,1,07:00,2",
            {"time_column": ["j", "h"], "timezone": "UTC"},
            None,
        ),
    ],
)
def test_a_refusal_offers_the_options_and_they_work(read, content, options, expected):
    if "j,h" not in content:  # its hours pass for a series
        with pytest.raises(InputError, match=OFFER):
            read(content)
    table = read(content, **options)
    assert_columns(table, expected or {"a": [1, 2]})
    assert table.index[0].tz_localize(None) == pd.Timestamp("2024-05-06")
    assert expected or table.index[1].hour == 1


def test_a_named_column_of_numbers_is_read_as_times_in_a_large_file(read):
    frame = pd.DataFrame({"ts": 1714953600 + 60 * np.arange(12_000), "box": 7, "Note": "3 jours", "v": 0.5})
    table = read(frame.to_csv(index=False), time_column="ts", name_column="box", value_columns=["v"])
    assert table["7"].to_dict() == dict.fromkeys(pd.date_range("2024-05-06", periods=12_000, freq="min", tz="UTC"), 0.5)


def test_a_name_that_fits_no_column_or_two_purposes_is_refused(read):
    with pytest.raises(InputError, match=r"no column 'c'. Choose from 'time', 'a', 'b'"):
        read(timed("a,b", (0, "1,2")), value_columns=["a", "c"])
    with pytest.raises(InputError, match="'a' is named for two purposes"):
        read(timed("a,b", (0, "1,2")), name_column="a", value_columns=["a"])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (timed("load.0,ext_grid.0.vm_pu", (0, "1,1.02"), (1, "2,1.03")), {"unit": "kWh"}),
        ("Values in kWh\n" + timed("load.0,Ext_grid 0 vm_pu [p.u.]", (0, "1,1.02"), (1, "2,1.03")), {}),
        (
            timed("meter,kWh", (0, "load.0,1"), (1, "load.0,2"), *enumerate(f"ext_grid.0.vm_pu,1.0{n}" for n in "23")),
            {},
        ),
        (
            timed(
                "meter,v,unit",
                *enumerate(["load.0,1,kWh", "load.0,2,kWh"]),
                *enumerate(f"ext_grid.0.vm_pu,1.0{n},pu" for n in "23"),
            ),
            {},
        ),
    ],
)
def test_a_slacks_voltage_stays_in_per_unit(read, content, options):
    assert_columns(read(content, **options), {"load.0": [0.004, 0.008], "ext_grid.0.vm_pu": [1.02, 1.03]})


@pytest.mark.parametrize("number", ["6.4E+17", "640 000 000 000 001", "6400000000001.0"])
def test_a_meters_number_is_known_after_a_spreadsheet_had_it(read, number):
    with pytest.warns(DrccWarning, match="holds an id"):
        assert_columns(read(timed("Tunnus,a", (0, f"{number},1"), (1, f"{number},2"))), {"a": [1, 2]})
    with pytest.raises(InputError, match=OFFER):  # whose is the first row?
        read(timed("Tunnus,a", (0, ",1"), (1, f"{number},2"), (2, f"{number},3")))


def test_a_unit_in_full_width_brackets(read):
    assert_columns(read(timed("a \uff08kW\uff09", (0, "1"))), {"a": [0.001]})


@pytest.mark.filterwarnings("ignore:.*holds no numbers")
@pytest.mark.parametrize("options", [{"name_column": "box"}, {"name_column": "box", "value_columns": "v"}])
def test_naming_columns_keeps_a_unit_that_stands_among_words(read, options):
    def rows(*registers):
        return timed("box,v,Register", *((hour, f"a,2,{own}") for hour, own in enumerate(registers)))

    assert_columns(read(rows("Offtake (kWh)", "Offtake (kWh)"), **options), {"a": [0.008, 0.008]})
    assert_columns(read(rows("Offtake (kWh)", "Offtake (kWh)"), unit="W", **options), {"a": [2e-6, 2e-6]})
    assert_columns(read(rows("new meter (kWh)", "fine"), **options), {"a": [2, 2]})
    with pytest.raises(InputError, match="line 2 mentions kWh and line 3 mentions Wh"):
        read(rows("Offtake (kWh)", "Offtake (Wh)"), **options)


@pytest.mark.parametrize("header", ["KWH/hh (per half hour)", "energy(kWh/hh)"])
def test_energy_per_half_hour_is_converted(read, header):
    assert read(f"time,{header}\n2024-05-06 00:00,1\n2024-05-06 00:30,2").iloc[:, 0].tolist() == [0.002, 0.004]
