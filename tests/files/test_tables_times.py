from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pp_drcc import DrccWarning, InputError, read_table

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the published files are not in ../shared/data")

AUTUMN = [f"29.10.2023 0{hour}:00" for hour in (1, 2, 2, 3)]


@pytest.fixture
def read(tmp_path):
    def read(header, stamps, value="a", **options):
        rows = [f"{header};{value}", *(f"{stamp};{number}" for number, stamp in enumerate(stamps, 1))]
        (tmp_path / "table.csv").write_text("\n".join(rows), encoding="utf-8")
        return read_table(tmp_path / "table.csv", **options)

    return read


def utc(table):
    return table.index.tz_convert("UTC").strftime("%H:%M").tolist()


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2024-03-13T23:00:00.000", "2024-03-14"]),
        ("", ["2024/3/13 23:00", "2024/3/14 0:00"]),
        ("Zeit", ["13.03.24 23:00 Uhr", "13.03.24 24:00 Uhr"]),
        ("when", ["13/03/2024 23:00", "14/03/2024 00:00"]),
        ("when", ["3/13/2024 11:00 PM", "3/14/2024 12:00 AM"]),
        ("time", ["Wed, 13 Mar 2024 23:00", "Thu, 14 Mar 2024 00:00"]),
        ("time", ["March 13, 2024 23:00", "14-Mar-24 00:00"]),
        ("time", ["20240313T2300", "20240314T0000"]),
        ("time", ["202403132300", "202403140000"]),
        ("time", ["45364,95833", "45365"]),
        ("MTU", ["13.03.2024 23:00 - 14.03.2024 00:00", "14.03.2024 00:00 \u2013 14.03.2024 01:00"]),
        ("time", ["2024-03-13 23:00-00:00", "2024-03-14 00:00-01:00"]),
        ("time", ["2024-03-13T23:00/2024-03-14T00:00", "2024-03-14T00:00/2024-03-14T01:00"]),
        ("Date;Time", ["13.03.2024;23:00", "14.03.2024;00:00"]),
        ("Datum;bis;von", ["13.03.2024;00:00;23:00", "14.03.2024;01:00;00:00"]),
        ("date;interval", ["13.03.2024;23:00-24:00", "14.03.2024;00:00-01:00"]),
        ("date;hour", ["2024-03-13;23", "2024-03-14;0"]),
        ("date;hour", ["2024-03-13;24", "2024-03-14;1"]),
        ("date;Hour Ending", ["2024-03-13;24", "2024-03-14;1"]),
        ("date;Hour Ending", ["2024-03-13;24:00", "2024-03-14;01:00"]),
        ("Year;Month;Day;Hour;Minute", ["2024;3;13;23;0", "2024;3;14;0;0"]),
        ("interval_end", ["2024-03-14 00:00", "2024-03-14 01:00"]),
        ("to;from", ["2024-03-14 00:00;2024-03-13 23:00", "2024-03-14 01:00;2024-03-14 00:00"]),
        ("issued;valid", ["2024-03-13 12:00;2024-03-13 23:00", "2024-03-13 12:00;2024-03-14 00:00"]),
        (";time", ["0;2024-03-13 23:00", "1;2024-03-14 00:00"]),
        ("sample;time", ["0;2024-03-13 23:00", "1;2024-03-14 00:00"]),
    ],
)
def test_index_holds_the_start_of_each_row(read, header, stamps):
    table = read(header, stamps)
    assert table.index.tolist() == [pd.Timestamp("2024-03-13 23:00"), pd.Timestamp("2024-03-14 00:00")]
    assert table.to_dict("list") == {"a": [1, 2]}


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2024-07-01T10:00Z", "2024-07-01T11:00Z"]),
        ("time", ["2024-07-01 05:00-05:00", "2024-07-01 06:00-05:00"]),
        ("time", ["2024-07-01 15:30:00+0530", "2024-07-01 13:00 (CEST)"]),
        ("time", ["1719828000", "1719831600"]),
        ("Time (UTC+1)", ["2024-07-01 11:00", "2024-07-01 12:00"]),
        ("Time (CET)", ["2024-07-01 12:00", "2024-07-01 13:00"]),
        ("Time [America/Chicago]", ["2024-07-01 05:00", "2024-07-01 06:00"]),
        ("local;utc_time", ["2024-07-01 12:00;2024-07-01 10:00", "2024-07-01 13:00;2024-07-01 11:00"]),
    ],
)
@pytest.mark.parametrize("timezone", [None, "Asia/Tokyo"])
def test_zone_of_the_file_fixes_the_instants(read, header, stamps, timezone):
    table = read(header, stamps, timezone=timezone)
    assert utc(table) == ["10:00", "11:00"]
    assert timezone in (None, str(table.index.tz))


def test_unclear_date_needs_the_option(read):
    stamps = ["01/02/2024 10:00", "01/02/2024 11:00"]
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024 10:00'.*dayfirst=True \(--dayfirst\)"):
        read("time", stamps)
    assert read("time", stamps, dayfirst=True).index[0].month == 2
    assert read("time", stamps, dayfirst=False).index[0].month == 1


def test_dotted_and_iso_dates_have_one_reading(read):
    assert read("time", ["01.02.2024"]).index[0].month == 2
    assert read("time", ["2024-02-01"], dayfirst=True).index[0].month == 2


def test_times_that_run_on_past_midnight_show_the_order(read):
    with pytest.warns(DrccWarning, match="day is taken first"):
        assert read("time", ["01/02/2024 23:00", "02/02/2024 00:00"]).index[0].month == 2


def test_repeated_hour_is_summer_time_and_then_winter_time(read):
    assert utc(read("time", AUTUMN, timezone="Europe/Berlin")) == ["23:00", "00:00", "01:00", "02:00"]
    assert utc(read("time", AUTUMN[::-1], timezone="Europe/Berlin")) == ["02:00", "01:00", "00:00", "23:00"]
    assert utc(read("time", AUTUMN[2:], timezone="Europe/Berlin")) == ["01:00", "02:00"]


@pytest.mark.parametrize(
    ("stamps", "zone"),
    [
        (AUTUMN, "CET"),
        ([f"29.10.2023 0{hour}:00" for hour in (0, 1, 1, 2)], "WET"),
        ([f"26.03.2023 0{hour}:00" for hour in (0, 1, 3, 4)], "CET"),
    ],
)
def test_european_clock_change_shows_the_zone(read, stamps, zone):
    with pytest.warns(DrccWarning, match=f"line 4.*clock change of {zone}.*--timezone"):
        table = read("time", stamps)
    assert (np.diff(table.index) == pd.Timedelta(hours=1)).all()


@pytest.mark.parametrize("day", ["26.03.2023", "29.10.2023"])
def test_unbroken_times_have_no_clock_change(read, day):
    stamps = [f"{day} 0{hour}:00" for hour in range(6)]
    assert read("time", stamps).index.tz is None
    assert utc(read("time (CET)", stamps)) == ["23:00", "00:00", "01:00", "02:00", "03:00", "04:00"]


def test_other_repeated_hour_needs_the_zone(read):
    stamps = [f"2023-11-05 0{hour}:00" for hour in (0, 1, 1, 2)]
    with pytest.raises(InputError, match=r"line 4.*occurs twice.*--timezone"):
        read("time", stamps)
    assert utc(read("time", stamps, timezone="America/New_York")) == ["04:00", "05:00", "06:00", "07:00"]


def test_skipped_hour_is_dropped_only_if_empty(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("time,a\n2023-03-26 01:00,1\n2023-03-26 02:00,\n2023-03-26 03:00,3\n")
    assert read_table(path, timezone="Europe/Berlin").a.tolist() == [1, 3]
    assert len(read_table(path)) == 3
    path.write_text("time,a\n2023-03-26 01:00,1\n2023-03-26 02:00,2\n")
    with pytest.raises(InputError, match=r"line 3.*does not exist in Europe/Berlin"):
        read_table(path, timezone="Europe/Berlin")
    assert utc(read_table(path, timezone="+01:00")) == ["00:00", "01:00"]


def test_periods_of_samples_may_be_times_across_a_clock_change(read):
    rows = [f"{stamp};{sample}" for stamp in AUTUMN for sample in (0, 1)]
    table = read("period;sample", rows, timezone="Europe/Berlin")
    assert utc(table.xs(1, level="sample")) == ["23:00", "00:00", "01:00", "02:00"]
    assert table.xs(1, level="sample").a.tolist() == [2, 4, 6, 8]


@pytest.mark.parametrize(
    ("header", "stamps"), [("time", ["23:30", "00:00"]), ("t [min]", [1410, 1440]), ("hour", [23.5, 24])]
)
def test_times_without_a_date_keep_their_step(read, header, stamps):
    assert (read(header, stamps).index / pd.Timedelta(hours=1)).tolist() == [23.5, 24]


@pytest.mark.parametrize(
    ("header", "stamps", "hours"),
    [
        ("time", ["2024-01-01 00:00", "2024-01-01 00:15", "2024-01-01 01:00"], [0.25] * 3),
        ("time", ["2024-01-01 00:00 - 01:00", "2024-01-01 01:00 - 01:15"], [1, 0.25]),
        ("from;to", ["2024-01-01 00:00;2024-01-01 00:30"], [0.5]),
        ("time (CET)", ["26.03.2023 01:45 - 03:00", "26.03.2023 03:00 - 03:15"], [0.25] * 2),
        ("time (CET/CEST)", [f"29.10.2023 {t}" for t in ("02:00 - 02:00", "02:00 - 03:00")], [1, 1]),
        ("time", ["2024-01-01", "2024-01-02"], [24, 24]),
    ],
)
def test_energy_becomes_mean_power(read, header, stamps, hours):
    expected = np.arange(1, len(stamps) + 1) / 1000 / np.array(hours)
    np.testing.assert_allclose(read(header, stamps, value="a [kWh]").a, expected)


def test_energy_with_a_changing_step_is_refused(read):
    stamps = [f"2024-01-01 {clock}" for clock in ("00:00", "01:00", "02:00", "02:15")]
    with pytest.raises(InputError, match=r"step by 0\.25 h and by 1 h"):
        read("time", stamps, unit="MWh")


@pytest.mark.parametrize(
    ("header", "stamps", "message"),
    [
        ("time", ["2024-01-01 00:00", "", "2024-01-01 02:00"], "line 3.*not a time"),
        ("time", ["2024-02-29", "2024-02-30"], "line 3.*not a date"),
        ("time", ["2024-01-01 23:00", "2024-01-01 25:00"], "line 3.*not a time of day"),
        ("time", ["13/01/2024", "01/14/2024"], "line 3.*not a date with the day first"),
        ("time", ["2024-12-03", "13/03/2024"], "line 3.*swapped days and months"),
        ("time", ["24-03-12", "24-03-13"], "may start with the year"),
        ("time", ["2024-01-01T00:00Z", "2024-01-01T01:00"], "line 3.*has no zone"),
        ("time", ["2024-W01", "2024-W02"], "not a time in a known form"),
        ("date;hour", ["2024-01-01;1", "2024-01-01;2"], "from 0 or from 1"),
        ("x;y", ["2024-01-01 01:00;2024-01-02 01:00", "2024-01-01 02:00;2024-01-02 02:00"], "different times"),
    ],
)
def test_faulty_time_is_named(read, header, stamps, message):
    with pytest.raises(InputError, match=message):
        read(header, stamps)


@needs_data
def test_smard_export():
    with pytest.warns(DrccWarning, match="clock change of CET"):
        table = read_table(DATA / "exports" / "smard_de_generation_forecast.csv")
    assert table.index.tolist() == pd.date_range("2023-10-24 19:00Z", periods=200, freq="h").tolist()
    assert table.iloc[0].tolist() == [52462, 14897.5, 4999.5, 9898, 0, 37564.5]
    assert table.loc["2023-10-29 00:00Z":"2023-10-29 01:00Z"].iloc[:, 0].tolist() == [41164, 42620]


@needs_data
def test_entsoe_export_with_both_clock_changes():
    actual = read_table(DATA / "exports" / "entsoe_load_ch_dst.csv")["Actual Total Load - BZN|CH"]
    assert actual.count() == len(actual) == 199
    assert actual["2019-03-31 00:00Z":"2019-03-31 01:00Z"].tolist() == [5936, 6375]
    assert actual["2019-10-27 00:00Z":"2019-10-27 01:00Z"].tolist() == [5911, 6017]


@needs_data
def test_entsoe_export_with_unpublished_values():
    table = read_table(DATA / "exports" / "entsoe_load_es_missing.csv")
    assert table.index.tolist() == pd.date_range("2019-08-25 11:00Z", periods=200, freq="h").tolist()
    assert table.iloc[0].tolist() == [27873, 27850]
    assert table.iloc[-1].isna().all()


@needs_data
@pytest.mark.parametrize("name", ["forecast", "actual"])
def test_elia_history_reads_as_with_pandas(name):
    path = DATA / "elia_2019" / f"{name}.csv"
    expected = pd.read_csv(path, index_col=0, parse_dates=True).astype(float)
    pd.testing.assert_frame_equal(read_table(path), expected, check_index_type=False)
