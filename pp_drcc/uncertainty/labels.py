"""Matching the columns of a user's table to the net's elements."""

import re
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from functools import cache

import numpy as np
import pandas as pd

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError, listing
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.kinds import SLACK_VOLTAGE

_FORMS = "Use labels such as 'load.3' or ('sgen', 0), or an element's unique name."
_SLACK_VOLTAGE = re.compile(r"ext_grid\.-?\d+\.vm_pu")


def positions(frame: pd.DataFrame, elements: Elements, what: str, count: int) -> Ints:
    """Return, for each column of `frame`, its element's position among the first `count` elements."""
    by_label = {label: position for position, label in enumerate(elements.labels[:count])}
    headers = frame.attrs.get("headers", {})  # as they stood in the file that `read_table` read

    @cache
    def by_name() -> dict[str, list[int]]:
        named: dict[str, list[int]] = {}
        for position, name in enumerate(np.where(elements.is_voltage, "", elements.name)[:count].tolist()):
            for spelling in {name, _loose(name)} if name else ():
                named.setdefault(spelling, []).append(position)
        return named

    # Headers such as "load7" can be labels. If several are all names of the net, as in OpenDSS, they are names.
    reworded = [written for text in map(label_text, frame.columns) if (written := headers.get(text, text)) != text]
    are_names = len(reworded) > 1 and all(_loose(written) in by_name() for written in reworded)

    def find(column: Hashable) -> int:
        text = label_text(column)
        written = headers.get(text, text)
        if written in by_label:
            return by_label[written]
        named = by_name().get(written) or by_name().get(_loose(written), [])
        labelled = by_label.get(text) if not named or (written != text and not are_names) else None
        matches = sorted({*named, *([] if labelled is None else [labelled])})
        if len(matches) > 1:
            raise InputError(
                f"{what}: column {written!r} could be {listing((elements.labels[m] for m in matches), 4)}. "
                "Use one of these labels instead."
            )
        return matches[0] if matches else by_label.get(_loose(text), -1)

    found = np.array([find(column) for column in frame.columns], dtype=int)
    if (found < 0).any():
        kinds = "load or sgen" if count == elements.uncertain else "load, sgen or storage"
        unknown = listing(repr(column) for column in frame.columns[found < 0])
        first = label_text(frame.columns[int(np.argmax(found < 0))])
        near = get_close_matches(headers.get(first, first), set(elements.name[:count].tolist()), 1, 0.8)
        guess = f" The nearest name is {near[0]!r}." if near else ""
        if first.startswith("asymmetric_") and not any(kind.only_with == "unbalanced" for kind in elements.kinds):
            guess = " Asymmetric elements need unbalanced=True."
        raise InputError(f"{what}: column {unknown} matches no {kinds} of the net.{guess} {_FORMS}")
    unique, counts = np.unique(found, return_counts=True)
    if (counts > 1).any():
        twice = listing(elements.labels[position] for position in unique[counts > 1])
        raise InputError(f"{what}: {twice} has more than one column. Keep one.")
    return found


def is_slack_voltage(column: Hashable) -> bool:
    """Say whether a column's label is like "ext_grid.0.vm_pu"."""
    text = label_text(column)
    return "vm_pu" in text.casefold() and _SLACK_VOLTAGE.fullmatch(_loose(text)) is not None


def names_slack_voltage(*tables: object) -> bool:
    """Say whether any of some profiles, samples or histories has a slack's voltage."""
    for table in tables:
        if isinstance(table, pd.DataFrame) and any(map(is_slack_voltage, table.columns)):
            return True
        if isinstance(table, Mapping) and np.size(table.get((SLACK_VOLTAGE.table, "vm_pu"), ())):
            return True
    return False


def label_text(column: Hashable) -> str:
    """Return a column's label as text, with the pair ("load", 3) as "load.3"."""
    return ".".join(map(str, column)) if isinstance(column, tuple) else str(column)


def _loose(text: str) -> str:
    return re.sub(r"\s+", " ", text).strip().casefold()


def as_numbers(frame: pd.DataFrame, what: str, *, gaps: bool = False) -> Floats:
    """Return the table's values. Text, and gaps unless they are allowed, are errors that name the cell."""
    if any(dtype.kind in "cmM" for dtype in set(frame.dtypes)):
        column = next(name for name, dtype in frame.dtypes.items() if dtype.kind in "cmM")
        raise InputError(f"{what}: column {column!r} does not hold real numbers. Give MW; times go in the index.")
    try:
        values: Floats = frame.to_numpy(dtype=float, na_value=np.nan)
        bad = np.isinf(values) if gaps else ~np.isfinite(values)
    except (TypeError, ValueError):
        values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        bad = ~np.isfinite(values) & (frame.notna().to_numpy() | (not gaps))
    if bad.any():
        row, place = np.argwhere(bad)[0]
        cell = frame.iloc[row, place]
        raise InputError(
            f"{what}: column {frame.columns[place]!r} holds {'NaN' if pd.isna(cell) else cell} in row "
            f"{frame.index[row]} ({bad.sum()} such in all). Put a finite number there"
            + (", or drop the row." if what == "samples" else ".")
        )
    return values
