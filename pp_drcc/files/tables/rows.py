"""The index of a table: times, periods, or (period, sample) pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_drcc.errors import InputError
from pp_drcc.files.tables.headers import IGNORE_OPTION, role
from pp_drcc.files.tables.numerals import COLUMNS_OPTION, Column, is_gap, marks, plain
from pp_drcc.files.tables.stamps import Stamps, from_numbers
from pp_drcc.files.tables.timeline import as_numbers, filled_down, holds_stamps, marks_end, read_timeline
from pp_drcc.files.tables.zones import TIMEZONE_OPTION, Zone, localize


@dataclass(frozen=True)
class Rows:
    """The labels of a table's rows, and what is known of their times."""

    index: pd.Index
    keep: NDArray[np.bool_]  # False for the empty rows of an hour that the clocks skipped
    stamps: Stamps | None = None


def labels_rows(column: Column, first: bool) -> bool:
    """Tell whether a column labels the rows or remarks on them, and so holds no power."""
    kind = role(column.header)
    if holds_stamps(column) or kind in ("period", "time", "date", "hour"):
        return True
    if kind is None:
        return False
    values = as_numbers(column)
    if values is None:
        return bool(column.header) or not any(marks(plain(cell)) for cell in column.cells) or _merged(column)
    if (values % 1).any() or (values < 0).any():
        return first and not column.header and from_numbers(column, values, whole_days=False) is not None
    counts = ((np.diff(values) == 1) | (values[1:] == values.min())).all() and np.ptp(values) > 0
    return bool(column.header or first or counts)


def _merged(column: Column) -> bool:
    """Tell whether a column is the outer level of an index, written once per block."""
    values = as_numbers(filled_down(column))
    return values is not None and not (values % 1).any() and bool(np.isin(np.diff(values), (0, 1)).all())


def read_rows(columns: list[Column], empty: NDArray[np.bool_], dayfirst: bool | None, zone: Zone | None) -> Rows:
    """Build the index from the columns that label the rows. `empty` marks the rows without any value."""
    columns = [c for c in columns if role(c.header) != "remark" and not all(map(is_gap, c.cells))]
    sample = _only(columns, "sample") or _unnamed_sample(columns)
    stamps, rest = read_timeline([c for c in columns if c is not sample], dayfirst, sample is not None)
    period = _only(rest, "period") or _only(rest, "time") or _only(rest, "hour") or _only(rest, "date")
    counters = [column for column in rest if role(column.header) == "counter"]
    if sample and role(sample.header) == "counter" and not stamps:
        period = period or counters.pop(0)
    keep = np.ones(len(empty), dtype=bool)
    samples = _labels(sample) if sample else pd.Index(np.zeros(len(empty), dtype=int))
    if sample and period and stamps:
        pairs = pd.MultiIndex.from_arrays([_labels(filled_down(period)), stamps.wall])
        if len(pairs.unique()) > len(pairs.levels[0]):
            stamps = None  # the times say when each sample was taken
    if stamps:
        source, labels = stamps.column, _times(stamps, zone, samples.to_numpy(), empty)
        keep = np.asarray(labels.notna())
        if sample and not period and role(source.header) != "period" and labels[keep].is_unique:
            sample = None  # one sample per time: the counter adds nothing
    elif period:
        source = filled_down(period) if sample else period
        labels = _labels(source).rename("period")
        if labels.dtype.kind == "f" and role(source.header) == "time":
            raise source.fault(-1, "is a time without a unit. Write the header as 'time [h]', or give 06:15.")
    else:
        return Rows(pd.RangeIndex(len(empty)), keep)
    index = pd.MultiIndex.from_arrays([labels, samples], names=["period", "sample"]) if sample else labels
    if (twice := index.duplicated() & keep).any():
        row = int(twice.argmax())
        problem = (
            f"occurs twice, first on line {source.lines[index.get_indexer_for(index[[row]]).min()]}. If the rows are "
            "of different meters or samples, tell them apart in a 'meter' or 'sample' column."
        )
        if stamps and stamps.dated and getattr(labels, "tz", None) is None:
            problem += f" If the clocks went back, {TIMEZONE_OPTION}."
        raise source.fault(row, f"{problem} {COLUMNS_OPTION}")
    return Rows(index[keep], keep, stamps)


def _only(columns: list[Column], kind: str) -> Column | None:
    found = [column for column in columns if role(column.header) == kind]
    if len(found) > 1:
        remedy = IGNORE_OPTION.format(found[1].header)
        raise InputError(
            f"both {found[0].header!r} and {found[1].header!r} give the {kind}. For the first, {remedy}. "
            + COLUMNS_OPTION
        )
    return found[0] if found else None


def _unnamed_sample(columns: list[Column]) -> Column | None:
    """Find the second level of a (period, sample) index that was saved without its names."""
    if len(columns) < 2 or role(columns[1].header) != "counter" or holds_stamps(columns[1]):
        return None
    repeats = len(set(filled_down(columns[0]).cells)) < len(columns[0].cells)
    restarts = len(set(columns[1].cells)) < len(columns[1].cells)
    return columns[1] if repeats and restarts else None


def _labels(column: Column) -> pd.Index:
    for row, cell in enumerate(column.cells):
        if is_gap(cell):
            raise column.fault(row, f"leaves the row without a label. Give it one. {COLUMNS_OPTION}")
    values = as_numbers(column)
    if values is None:
        texts = [plain(cell) for cell in column.cells]
        odd = [row for row, text in enumerate(texts) if not text.isdecimal()]
        if 2 * len(odd) < len(texts):
            raise column.fault(odd[0], "is not a number like the other labels. Correct it.")
        return pd.Index(texts)
    return pd.Index(values if (values % 1).any() else values.astype(int))


def _times(stamps: Stamps, zone: Zone | None, samples: NDArray[Any], empty: NDArray[np.bool_]) -> pd.Index:
    times: pd.DatetimeIndex | pd.TimedeltaIndex = (
        localize(stamps, zone, samples, empty) if stamps.dated else pd.TimedeltaIndex(stamps.wall).as_unit("ns")
    )
    if marks_end(stamps.column) and stamps.hours is None:
        steps = np.diff(np.unique(times.dropna().values))
        if not len(steps):
            raise stamps.column.fault(0, "ends an interval of unknown length. Give its start instead.")
        times = times + _last_tick(stamps, steps.min()) - pd.Timedelta(steps.min())
    return times.rename("time")


def _last_tick(ends: Stamps, step: np.timedelta64) -> pd.Timedelta:
    """Return the second or minute that ends such as 00:14:59 or 00:14 lack to the end of their intervals."""
    length = step // np.timedelta64(1, "s")
    lacking = set((-ends.wall.astype("timedelta64[s]").astype(np.int64) % length).tolist())
    inclusive = lacking == {1} or (lacking == {60} and length >= 300)
    return pd.Timedelta(seconds=lacking.pop() if inclusive and length >= 60 else 0)
