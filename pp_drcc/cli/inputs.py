"""From the flags of a command to the arguments of a function."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.cli.wording import flag_of
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.files.tables.reading import read_table
from pp_drcc.flow.feeder import read_grid
from pp_drcc.study.exchange import ExchangeLimit, list_slacks
from pp_drcc.uncertainty.labels import positions

_READING = ("decimal", "dayfirst", "encoding", "timezone", "sheet", "time_format", "gaps", "readings", "ignore")
_MODEL = ("tau", "epsilon", "reliability", "confidence", "formulation", "period_hours", "solver", "n_jobs", "seed")
_ORDERS = ("shedding", "curtailment", "allocation", "run_control")
PRICES = ("buy_price", "sell_price", "shed_price")
EXCHANGE_LIMITS = ("max_import_mw", "max_export_mw")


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


def model_arguments(flags: argparse.Namespace, net: pandapowerNet) -> dict[str, Any]:
    """Return what `drcc_opf` and `backtest` share."""
    if flags.reliability is not None and flags.epsilon is not None:
        raise InputError("--reliability chooses epsilon itself. Give one of --reliability and --epsilon.")
    prices = {name: _price(flags, name, text) for name, text in given(flags, *PRICES).items()}
    limits = {name: _exchange_limit(flags, net, name, text) for name, text in given(flags, *EXCHANGE_LIMITS).items()}
    return given(flags, *_MODEL, *_ORDERS) | prices | limits


def _number(name: str, text: str) -> float | None:
    """Return the number that a flag holds, or None if it may name a file."""
    try:
        return float(text)
    except ValueError:
        if text.replace(",", "", 1).lstrip("-").isdigit():
            raise InputError(f"{flag_of(name)} is {text}. Write the number with a decimal point.") from None
        return None


def _exchange_limit(flags: argparse.Namespace, net: pandapowerNet, name: str, text: str) -> ExchangeLimit:
    if text == "net":
        return "net"
    if (number := _number(name, text)) is not None:
        return number
    if not Path(text).expanduser().exists():
        raise InputError(
            f"{flag_of(name)} is {text!r}, and there is no such file. Give a number in MW, net, or a file."
        )
    limits = table(flags, text)
    if len(limits.columns) == 1 and not _names_a_slack(net, str(limits.columns[0])):
        return limits.iloc[:, 0]
    return limits


def _names_a_slack(net: pandapowerNet, header: str) -> bool:
    """Tell a column for one slack from one for each. A label with a wrong index counts, so that it is refused."""
    if re.fullmatch(r"((ext_grid|gen)\.)?\d+", header):
        return True
    return any(header == str(net[kind].loc[index].get("name")) for kind, index in list_slacks(net))


def _price(flags: argparse.Namespace, name: str, text: str) -> "float | pd.Series":
    if (number := _number(name, text)) is not None:
        return number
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
