"""The columns of a quantile forecast, as OpenSTEF, darts and sktime label them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

import pandas as pd

from pp_drcc.errors import InputError, listing
from pp_drcc.uncertainty.labels import label_text

_OPENSTEF = re.compile(r"(?:(?P<series>.+?)[_. ])?quantile_P(?P<level>\d+(?:\.\d+)?)", re.IGNORECASE)
_DARTS = re.compile(r"(?:(?P<series>.+?)[_. ])?q(?P<level>[01]?\.\d+)")
_OPENSTEF_POINT = "forecast"  # also names the series of a table that names none
_OPENSTEF_RECORDS = ("stdev", "pid", "customer", "description", "type", "algtype", "quality", "tAhead", "horizon")
_FORMS = "Label quantiles as 'load.3_q0.05', 'load.3_quantile_P05' or ('load.3', 0.05)."


@dataclass
class SeriesColumns:
    """The positions of one series' columns in the table."""

    by_level: dict[float, int] = field(default_factory=dict)
    point: int | None = None  # the point forecast


def group_columns(columns: pd.Index) -> dict[str, SeriesColumns]:
    """Return each series' columns. OpenSTEF's records of the run, such as `stdev`, belong to none."""
    found: dict[str, SeriesColumns] = {}
    others = []
    for position, column in enumerate(columns):
        name, level = _split(column)
        if level is None:
            others.append((position, name))
            continue
        if not 0 < level < 1:
            raise InputError(f"quantiles: column {column!r} has the level {level:g}, outside (0, 1). {_FORMS}")
        if found.setdefault(name, SeriesColumns()).by_level.setdefault(level, position) != position:
            raise InputError(f"quantiles: {name!r} has the level {level:g} twice. Give each series a name of its own.")
    if not found:
        raise InputError(f"quantiles: none of the columns {listing(map(repr, columns), 4)} is a quantile. {_FORMS}")
    for name, own in found.items():
        if not min(own.by_level) < 0.5 < max(own.by_level):
            raise InputError(
                f"quantiles: {name!r} has only the level {listing(sorted(own.by_level))}. "
                "Give at least one below 0.5 and one above."
            )
    for position, name in others:
        owner, _, last = name.replace("_", ".").rpartition(".")
        series = name[: len(owner)] or _OPENSTEF_POINT
        if series in found and last in _OPENSTEF_RECORDS:
            continue
        own = found[series] if series in found and last == _OPENSTEF_POINT else found.setdefault(name, SeriesColumns())
        if own.point is not None:
            raise InputError(f"quantiles: {name!r} is a second point forecast of its series. Keep one.")
        own.point = position
    return found


def _split(column: Hashable) -> tuple[str, float | None]:
    """Return a column's series and level, or its whole label and None."""
    if isinstance(column, tuple) and len(column) > 1:
        level = column[-1]
        # The 3 of ("load", 3) is an index. A level read back from CSV is text.
        if (isinstance(level, Real) and level % 1) or re.fullmatch(r"[01]?\.\d+", str(level)):
            return label_text(column[:-1]), float(level)
        column = tuple(part for part in column if part != "")
    text = label_text(column).strip()
    for pattern, whole in ((_OPENSTEF, 100), (_DARTS, 1)):
        if match := pattern.fullmatch(text):
            return match["series"] or _OPENSTEF_POINT, round(float(match["level"]) / whole, 12)
    return text, None
