"""From the flags of a command to the arguments of a function."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError, listing, warn
from pp_drcc.files.tables.reading import read_table
from pp_drcc.grid.grid import read_grid
from pp_drcc.uncertainty.history import samples_from_history
from pp_drcc.uncertainty.labels import positions
from pp_drcc.uncertainty.series import profiles_from_series

_MODEL = ("tau", "epsilon", "reliability", "confidence", "formulation", "period_hours", "solver", "n_jobs", "seed")


def given(flags: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the flags `names` that were given."""
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


def table(flags: argparse.Namespace, path: str, power: bool = True) -> pd.DataFrame:
    """Read a file with the reading flags. `--unit` concerns powers only."""
    options = given(flags, "decimal", "dayfirst", "encoding", "timezone", "sheet", *(["unit"] * power))
    if options.get("sheet", "").isdigit() and len(options["sheet"]) < 3:  # longer ones are names, such as 2024
        options["sheet"] = int(options["sheet"])
    return read_table(path, **options)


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


def history(flags: argparse.Namespace, net: pandapowerNet, *others: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the forecast, the actual and `others`, in element columns."""
    frames = [table(flags, flags.forecast), table(flags, flags.actual), *others]
    if not flags.follows:
        return frames
    if bad := [entry for entry in flags.follows if "=" not in entry]:
        raise InputError(f"--follows {bad[0]} has no '='. Write it as in sgen.0=wind or load=demand.")
    follows = {entry.partition("=")[0].strip(): entry.partition("=")[2].strip() for entry in flags.follows}
    return [profiles_from_series(net, frame, follows, frames[1].max()) for frame in frames]


def uncertainty(flags: argparse.Namespace, net: pandapowerNet) -> dict[str, Any]:
    """Return the `samples` and `profiles` of a solve."""
    profiles = None if flags.profiles is None else table(flags, flags.profiles)
    if not given(flags, "forecast", "actual", "follows", "n_samples"):
        return {"samples": None if flags.samples is None else table(flags, flags.samples), "profiles": profiles}
    if flags.samples is not None:
        raise InputError("--samples and the history flags both give the errors. Leave out one of them.")
    if flags.forecast is None or flags.actual is None or profiles is None:
        raise InputError("Samples from history need --forecast, --actual and --profiles, the forecast to schedule.")
    forecast, actual, profiles = history(flags, net, profiles)
    count = flags.n_samples if flags.n_samples is not None else 100 if flags.reliability is None else 1000
    return {"samples": samples_from_history(forecast, actual, profiles, n_samples=count), "profiles": profiles}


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
