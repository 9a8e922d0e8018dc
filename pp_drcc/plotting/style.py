"""What all pictures share."""

import io
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_drcc.errors import InputError
from pp_drcc.results.result import Result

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
CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
_SIZE = (8, 4.2)  # inches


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
    if count := len(ax.get_legend_handles_labels()[0]):
        columns = 1 if max(map(len, ax.get_legend_handles_labels()[1])) > 40 else min(count, 4)
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.16 if x_label else -0.04),
            ncols=columns,
            frameon=False,
            fontsize=9,
        )
    return ax


def literal(text: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(text).replace("$", r"\$")


def require_result(result: object) -> None:
    """Refuse a schedule without the AC check that the pictures show."""
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Pass what drcc_opf returned.")


def in_period(result: Result, position: int) -> str:
    """Return the end of a title that names the period, if there are several."""
    return f", period {result.periods[position]}" * (len(result.periods) > 1)
