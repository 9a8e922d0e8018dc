"""The body that pandas parses must give what the line-by-line reader gives. So must Parquet."""

import sys

import numpy as np
import pandas as pd
import pytest

from pp_drcc import InputError, read_table
from pp_drcc.files import text
from pp_drcc.files.tables import delimited, layout

TIMES = pd.date_range("2024-10-25", periods=300, freq="15min", tz="Europe/Berlin", name="time")
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)).round(3), TIMES, ["Mühle", "load.1", "sgen.0"])
LONG = WIDE.reset_index().melt("time", var_name="meter")


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Reads a file line by line and in blocks. Returns the table or the message, which must be the same."""

    def outcome(**options):
        try:
            return read_table(tmp_path / "table.csv", timezone="Europe/Berlin", **options)
        except InputError as error:
            return str(error)

    def both(content, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        small, parsed, parse = outcome(**options), [], delimited._Body.parse
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "SMALL_BLOCK", 400)
            patch.setattr(delimited._Body, "parse", lambda *given: parsed.append(parse(*given)) or parsed[-1])
            large = outcome(**options)
        assert any(parsed)
        if isinstance(small, str):
            assert large == small
        else:
            pd.testing.assert_frame_equal(large, small)
            assert large.attrs == small.attrs
        return large

    return both


@pytest.mark.parametrize(
    "content",
    [
        WIDE.to_csv(),
        WIDE.to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("utf-8-sig"),
        WIDE.to_csv(sep="\t").encode("utf-16"),
        "Export\n\n" + WIDE.to_csv(quoting=1) + "Total,1,2,3\n\nSource: meters\n",
        WIDE.assign(remarks=["two\nlines" if row == 150 else "" for row in range(300)]).to_csv(),
        WIDE[:150].to_csv() + "\n,,,\n# a,1,2,3\n" + WIDE[150:].to_csv(),
        LONG.to_csv(index=False),
    ],
    ids=["plain", "semicolons", "utf-16", "titles and totals", "remarks", "joined", "long"],
)
def test_blocks_give_the_table(both, content):
    pd.testing.assert_frame_equal(both(content), WIDE, check_freq=False)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1;2", "has 3 field"),
        ("1;2;3;4", "has 5 field"),
        ("1;inf;3", "'inf' is not a number"),
        ("1;1e999;3", "too large"),
        ("1;2;closed", "'closed' is not a number"),
        ('1;2;"3', "quotation mark"),
    ],
)
def test_fault_in_the_body_has_its_line(both, cells, message):
    lines = WIDE.to_csv(sep=";", decimal=",").split("\n")
    lines[260] = f"{TIMES[259]};{cells}"
    said = both("\n".join(lines))
    assert "line 261" in said
    assert message in said


def test_late_decimals_thousands_and_gaps(both):
    lines = (10 * WIDE).astype(int).to_csv(sep=";").split("\n")
    lines[100], lines[200] = f"{TIMES[99]};1.250;k.A.;fehlt", f"{TIMES[199]};0,5;(2);"
    table = both("\n".join(lines), gaps=["fehlt"])
    np.testing.assert_array_equal(table.iloc[[99, 199]], [[1250, np.nan, np.nan], [0.5, -2, np.nan]])


@pytest.mark.parametrize("frame", [WIDE, WIDE.reset_index(), LONG, LONG.set_index(["meter", "time"])])
def test_parquet_gives_the_table(tmp_path, frame):
    pytest.importorskip("pyarrow")
    frame.to_parquet(tmp_path / "table.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "table.parquet"), WIDE, check_freq=False)


def test_parquet_faults(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    WIDE.to_parquet(path)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "MOST_CELLS", 1000)
        with pytest.raises(InputError, match="rows x columns is 1,200"):
            read_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="no readable Parquet"):
        read_table(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_table(path)


def test_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    WIDE.to_csv(tmp_path / "table.csv")
    monkeypatch.setattr(text, "MOST_BYTES", 1000)
    monkeypatch.setattr(text.Path, "read_bytes", lambda path: pytest.fail("the file was read"))
    with pytest.raises(InputError, match="the limit is 1,000"):
        read_table(tmp_path / "table.csv")
