"""The columns of a quantile forecast, as OpenSTEF, darts, sktime, statsforecast and Prophet label them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

import pandas as pd

from pp_drcc.arguments import check_number
from pp_drcc.errors import InputError, listing
from pp_drcc.uncertainty.labels import label_text

_NAMELESS = "forecast"  # the series of a table that names none
_FORMS = "Label quantiles as 'load.3_q0.05', 'load.3_quantile_P05', ('load.3', 0.05) or 'load.3 Model-lo-90'."


def _after_series(suffix: str) -> re.Pattern[str]:
    return re.compile(rf"(?:(?P<series>.+?)[_. ]+)?(?:{suffix})", re.IGNORECASE)


_OPENSTEF = _after_series(r"quantile_P(?P<level>\d+(?:\.\d+)?)")
_DARTS = _after_series(r"q(?P<level>[01]?\.\d+)")
_SKTIME_INTERVAL = _after_series(r"(?P<width>[01]\.\d+)[_. ](?P<side>lower|upper)")
_PROPHET_INTERVAL = _after_series(r"yhat_(?P<side>lower|upper)")
# read_table puts the series before the model, with a space. Without that, the model names the series.
_STATSFORECAST = re.compile(r"(?P<model>.+)-(?P<side>lo|hi)-(?P<width>\d+(?:\.\d+)?)", re.IGNORECASE)
_ELEMENT_LABEL = re.compile(r"[a-z_]+\.\d+(?:\.vm_pu)?")
_POINT = _after_series("forecast|yhat")
_RECORD = _after_series("stdev|pid|customer|description|type|algtype|quality|tAhead|horizon")  # OpenSTEF's, of the run


@dataclass
class SeriesColumns:
    """The positions of one series' columns in the table."""

    by_level: dict[float, int] = field(default_factory=dict)
    point: int | None = None  # the point forecast


def group_columns(columns: pd.Index, interval_width: float | None = None) -> dict[str, SeriesColumns]:
    """Return each series' columns. OpenSTEF's records of the run and Prophet's components belong to none."""
    if interval_width is not None:
        check_number("interval_width", interval_width, "(0, 1)", ", such as Prophet's default of 0.8")
    texts = [_text(column) for column in columns]
    of_prophet = {match["series"] or "" for match in map(_PROPHET_INTERVAL.fullmatch, texts) if match}
    if interval_width is not None and not of_prophet:
        raise InputError("interval_width is for columns yhat_lower and yhat_upper, and there are none. Leave it out.")
    series_of = _series_of_models(columns, texts)
    found: dict[str, SeriesColumns] = {}
    others = []
    for position, column in enumerate(columns):
        name, level = _split(column, interval_width)
        name = series_of.get(name, name)
        if not _is_component(texts[position], of_prophet):
            if level is None:
                others.append((position, name))
            else:
                _add_level(found.setdefault(name, SeriesColumns()), name, level, position, column)
    _check_levels(found, columns)
    for position, name in others:
        if name not in found and _owner(_RECORD, name) in found:
            continue
        owner = _owner(_POINT, name)
        own = found[owner] if owner in found and name not in found else found.setdefault(name, SeriesColumns())
        if own.point is not None:
            raise InputError(f"quantiles: {name!r} is a second point forecast of its series. Keep one.")
        own.point = position
    return found


def _add_level(own: SeriesColumns, name: str, level: float, position: int, column: Hashable) -> None:
    if not 0 < level < 1:
        raise InputError(f"quantiles: column {column!r} has the level {level:g}, outside (0, 1). {_FORMS}")
    if own.by_level.setdefault(level, position) != position:
        raise InputError(
            f"quantiles: {name!r} has the level {level:g} twice. Give each series a name of its own, and one model."
        )


def _check_levels(found: dict[str, SeriesColumns], columns: pd.Index) -> None:
    if not found:
        raise InputError(f"quantiles: none of the columns {listing(map(repr, columns), 4)} is a quantile. {_FORMS}")
    for name, own in found.items():
        if not min(own.by_level) < 0.5 < max(own.by_level):
            raise InputError(
                f"quantiles: {name!r} has only the level {listing(sorted(own.by_level))}. "
                "Give at least one below 0.5 and one above."
            )


def _text(column: Hashable) -> str:
    return label_text(tuple(part for part in column if part != "") if isinstance(column, tuple) else column).strip()


def _owner(pattern: re.Pattern[str], text: str) -> str:
    """Return the series of a column that ends like `pattern`, and else no name at all."""
    return (match["series"] or _NAMELESS) if (match := pattern.fullmatch(text)) else ""


def _split(column: Hashable, interval_width: float | None) -> tuple[str, float | None]:
    """Return a column's series and level, or its whole label and None."""
    if isinstance(column, tuple) and len(column) > 1:
        level = column[-1]
        # The 3 of ("load", 3) is an index. A level read back from CSV is text.
        if (isinstance(level, Real) and level % 1) or re.fullmatch(r"[01]?\.\d+", str(level)):
            return label_text(column[:-1]), float(level)
    text = _text(column)
    for pattern, whole in ((_OPENSTEF, 100), (_DARTS, 1)):
        if match := pattern.fullmatch(text):
            return _owner(pattern, text), round(float(match["level"]) / whole, 12)
    if match := _SKTIME_INTERVAL.fullmatch(text):
        return _owner(_SKTIME_INTERVAL, text), _end_level(float(match["width"]), match["side"])
    if match := _STATSFORECAST.fullmatch(text):
        return match["model"], _end_level(float(match["width"]) / 100, match["side"])
    if match := _PROPHET_INTERVAL.fullmatch(text):
        if interval_width is None:
            raise InputError(
                f"quantiles: column {column!r} does not say how wide its interval is. Pass the interval_width "
                "(--interval-width) that Prophet was given; its default is 0.8."
            )
        return _owner(_PROPHET_INTERVAL, text), _end_level(interval_width, match["side"])
    return text, None


def _end_level(width: float, side: str) -> float:
    """Return the level at one end of a central interval."""
    return round(0.5 - width / 2 if side.lower().startswith("lo") else 0.5 + width / 2, 12)


def _series_of_models(columns: pd.Index, texts: list[str]) -> dict[str, str]:
    """Return the series of each label such as "load.3 Naive" or ("load.3", "Naive") that has intervals."""
    series = {}
    for column, text in zip(columns, texts, strict=True):
        if match := _STATSFORECAST.fullmatch(text):
            before = label_text(column[:-1]) if isinstance(column, tuple) else match["model"].rpartition(" ")[0]
            label = _ELEMENT_LABEL.match(text)
            series[match["model"]] = before or (label[0] if label else match["model"])
    return series


def _is_component(text: str, of_prophet: set[str]) -> bool:
    """Say whether a column is one of Prophet's parts of a forecast, such as `trend` or `weekly_lower`."""
    if _PROPHET_INTERVAL.fullmatch(text) or _POINT.fullmatch(text):
        return False
    if "" in of_prophet:
        return not _ELEMENT_LABEL.match(text)
    return any(text[: cut.start()] in of_prophet for cut in re.finditer(r"[_. ]+(?=[a-z])", text))
