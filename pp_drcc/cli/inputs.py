"""From the flags of a command to the arguments of a function."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError, listing, warn
from pp_drcc.files.tables.reading import read_table
from pp_drcc.grid.grid import read_grid
from pp_drcc.uncertainty.labels import positions

_READING = ("decimal", "dayfirst", "encoding", "timezone", "sheet", "time_format", "gaps", "readings", "ignore")
_MODEL = ("tau", "epsilon", "reliability", "confidence", "formulation", "period_hours", "solver", "n_jobs", "seed")


def given(flags: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the flags `names` that were given."""
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


def table(flags: argparse.Namespace, path: str, power: bool = True) -> pd.DataFrame:
    """Read a file with the reading flags. `--unit` concerns powers only.

    The first table with a separator leaves that and its decimal mark in `flags.input_style`.
    """
    options = given(flags, *_READING)
    if power:
        options |= given(flags, "unit")
    if options.get("sheet", "").isdigit() and len(options["sheet"]) < 3:  # longer ones are names, such as 2024
        options["sheet"] = int(options["sheet"])
    frame = read_table(path, **options)
    if "separator" in frame.attrs and "input_style" not in flags:
        flags.input_style = frame.attrs["separator"], frame.attrs["decimal"]
    return frame


def model_arguments(flags: argparse.Namespace) -> dict[str, Any]:
    """Return what `drcc_opf` and `backtest` share."""
    if flags.reliability is not None and flags.epsilon is not None:
        raise InputError("--reliability chooses epsilon itself. Give one of --reliability and --epsilon.")
    prices = given(flags, "buy_price", "sell_price", "shed_price")
    return given(flags, *_MODEL) | {name: _price(flags, name, text) for name, text in prices.items()}


def _price(flags: argparse.Namespace, name: str, text: str) -> "float | pd.Series":
    try:
        return float(text)
    except ValueError:
        if text.replace(",", "", 1).lstrip("-").isdigit():
            raise InputError(f"--{name.replace('_', '-')} is {text}. Write the number with a decimal point.") from None
    prices = table(flags, text, power=False)
    own = [column for column in prices.columns if name.split("_")[0] in str(column).lower()]
    if len(prices.columns) > 1 and len(own) != 1:
        raise InputError(f"{text} has the columns {listing(prices.columns)}. Keep one, or call one of them {name!r}.")
    return prices[own[0] if own else prices.columns[0]]


def warn_of_profiles(net: pandapowerNet, profiles: pd.DataFrame, what: str = "profiles") -> None:
    """Say where the net changes or fills in a table of powers, since a spreadsheet does not show the net."""
    elements = read_grid(net).elements
    labels = np.array(elements.labels)
    listed = np.isin(np.arange(len(labels)), positions(profiles, elements, what, len(labels)))
    if (scaled := listed & elements.in_service & ~np.isin(elements.scaling, (0, 1))).any():
        warn(
            f"{what}: the net's scaling of {listing(np.unique(elements.scaling[scaled]), 3)} multiplies the columns of "
            f"{listing(labels[scaled], 3)}. Set scaling to 1 in the net if they are the real powers."
        )
    runs = elements.in_service & (elements.table != "storage") & (elements.nominal.real * elements.scaling != 0)
    if (constant := runs & ~listed).any():
        warn(f"{what}: there is no column for {listing(labels[constant], 3)}, so the net's p_mw holds throughout.")
