"""What all pictures share."""

import io
import math
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from pandapower import pandapowerNet

from pp_drcc.errors import InputError
from pp_drcc.grid.limits import RATED_TABLES
from pp_drcc.results.result import Result
from pp_drcc.results.schedule import Schedule
from pp_drcc.results.setpoints import find_period

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
PALE_BLUE = "#c9e0ef"
CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
PHASE_COLOURS = {"a": BLUE, "b": GREEN, "c": PURPLE}
_WIDEST_PU = 0.3  # a limit further from 1 pu would flatten the picture
_SIZE = (8, 4.2)  # inches
_LONGEST_LABEL = 28  # letters beside a row, which leaves the chart most of the width
_LEGEND_HANDLE, _LEGEND_LETTER = 0.6, 0.065  # inches, roughly


def pale(colour: str) -> str:
    """Return a tint for a band. It is opaque, since overlapping feeders would darken a transparent one."""
    red, green, blue = (0.78 + 0.22 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def canvas(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # only here, so that a report needs no window system

        ax = pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_png(draw: Callable[[Axes], object]) -> bytes:
    """Return the picture that `draw` puts on the axes it is given."""
    figure, file = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(file, format="png", dpi=130)
    return file.getvalue()


def finish(ax: Axes, title: str, x_label: str, y_label: str) -> Axes:
    """Label the axes, with the legend below them, where it hides nothing."""
    ax.set_title(literal(title), loc="left", fontsize=11)
    ax.set(xlabel=x_label, ylabel=y_label)
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.16 if x_label else -0.04),
            ncols=_legend_columns(labels, ax.bbox.width / ax.figure.dpi),
            frameon=False,
            fontsize=9,
        )
    return ax


def _legend_columns(labels: list[str], inches: float) -> int:
    """Return the number of columns that gives the fewest rows within a width."""
    for rows in range(1, len(labels)):
        columns = np.array_split([len(label) for label in labels], math.ceil(len(labels) / rows))
        if sum(_LEGEND_HANDLE + _LEGEND_LETTER * column.max() for column in columns) <= inches:
            return len(columns)
    return 1


def literal(text: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(text).replace("$", r"\$")


def row_label(table: str, index: object, name: str = "") -> str:
    """Return an element's or block's label, short enough to stand beside a chart."""
    text = f"{table} {index}" if name in ("", str(index)) else f"{table} {index}: {name}"
    text = " ".join(text.split())
    return literal(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")


def require_result(result: object) -> None:
    """Refuse a schedule without the AC check that the pictures show."""
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Pass what drcc_opf returned.")


def require_schedule(result: object) -> None:
    """Refuse what is no schedule."""
    if not isinstance(result, Schedule):
        raise InputError(f"result is a {type(result).__name__}. Pass what drcc_opf or load_schedule returned.")


def require_net(net: pandapowerNet, result: Result) -> None:
    """Make sure that `result` belongs to `net`."""
    require_result(result)
    tables = result.tables()
    for table in ("bus", *RATED_TABLES):
        if not isinstance(net, pandapowerNet) or not net[table].index.equals(tables[f"res_drcc_{table}"].index):
            raise InputError(f"net has another {table} table than the result. Pass the net that was solved.")


def voltage_limits(result: Result) -> pd.DataFrame:
    """Return the rows of `result.limits` that bound a voltage, but for those so wide that they mean none."""
    limits = result.limits
    return limits[limits["limit"].isin(["min_vm_pu", "max_vm_pu"]) & ((limits["value"] - 1).abs() < _WIDEST_PU)]


def in_period(result: Result, period: Hashable | None) -> str:
    """Return the end of a title that names the period, if there are several."""
    if len(result.periods) == 1:
        return ""
    label = result.periods[find_period(result.periods, period)]
    on_the_minute = isinstance(label, pd.Timestamp) and not label.second
    return f", {label:%Y-%m-%d %H:%M}" if on_the_minute else f", period {label}"
