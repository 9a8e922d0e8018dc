"""Where a command's errors come from: a table of samples, a history, or quantiles."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools
from pp_drcc.cli.inputs import given, table
from pp_drcc.errors import InputError, warn
from pp_drcc.flow.feeder import read_grid
from pp_drcc.results.schedule import Schedule
from pp_drcc.uncertainty.history import check_series, read_history, samples_from_history
from pp_drcc.uncertainty.labels import positions
from pp_drcc.uncertainty.quantiles import samples_from_quantiles
from pp_drcc.uncertainty.samples import BEFORE_SCALING
from pp_drcc.uncertainty.series import profiles_from_series

_HISTORY = ("forecast", "actual", "follows")


def history(flags: argparse.Namespace, net: pandapowerNet, *others: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the forecast, the actual and `others`, in element columns."""
    forecast, actual = table(flags, flags.forecast), table(flags, flags.actual)
    return _followed(flags, net, actual, [forecast, actual, *others])


def for_solve(flags: argparse.Namespace, net: pandapowerNet) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the `samples` and `profiles` of a solve, and what its summary must record of them."""
    count = flags.n_samples if flags.n_samples is not None else 100 if flags.reliability is None else 1000
    if flags.quantiles is not None:
        return _from_quantiles(flags, net, count), {}
    _refuse(flags, ["errors"], "goes with --quantiles. To give samples of the errors, use --samples.")
    profiles = None if flags.profiles is None else table(flags, flags.profiles)
    if not given(flags, *_HISTORY, "n_samples", "history_end"):
        return {"samples": None if flags.samples is None else table(flags, flags.samples), "profiles": profiles}, {}
    _refuse(flags, ["samples"], "and the history flags both give the errors. Leave out one of them.")
    if flags.forecast is None or flags.actual is None or profiles is None:
        raise InputError(
            "Samples from history need --forecast, --actual and --profiles: what was forecast for past periods, "
            "what the meters then showed, and the forecast to schedule. If you kept no forecasts, a copy of the "
            "meter export with its times moved one week on can stand in for them."
        )
    forecast, actual, profiles = history(flags, net, profiles)
    if flags.history_end is not None:
        forecast = _up_to(forecast, flags.history_end)
    samples = samples_from_history(forecast, actual, profiles, n_samples=count)
    used = forecast.index.intersection(actual.index)
    if used.dtype.kind == profiles.index.dtype.kind:  # only the past of the profiles gives samples
        used = used[used < profiles.index.min()]
    return {"samples": samples, "profiles": profiles}, {"history": {"first": used.min(), "last": used.max()}}


def for_validate(
    flags: argparse.Namespace, net: pandapowerNet, schedule: Schedule, fitted: dict[str, Any] | None
) -> pd.DataFrame | None:
    """Return the samples to test on, or None for fresh ones. `fitted` is the span of history that solve used."""
    if not given(flags, *_HISTORY):
        if flags.samples is None:
            return None
        _refuse(flags, ["n_samples", "distribution", "relative_std"], "is for fresh cases. Leave it out, or --samples.")
        return table(flags, flags.samples)
    _refuse(flags, ["samples", "distribution", "relative_std"], "does not go with a history. Leave out one of them.")
    if flags.forecast is None or flags.actual is None:
        raise InputError("Samples from history need both --forecast and --actual.")
    forecast, actual = history(flags, net)
    past = read_history(forecast, actual)
    if fitted is None:
        warn(
            "summary.json records no history of the solve, so all of this one is used. "
            "If the schedule was fitted to these errors, the result is too good."
        )
    else:
        unseen = past.index[~_within(past.index, fitted) & np.isfinite(past.actual - past.forecast).any(axis=1)]
        if len(unseen) < 2:
            raise InputError(
                f"The schedule was fitted to the history from {fitted['first']} to {fitted['last']}, so those errors "
                "prove nothing. Add later history, or solve with --history-end DAY to keep the days after it unseen."
            )
        forecast = forecast.loc[unseen]
    # Under labels that are no times, the history after the schedule gives samples too.
    profiles = _forecast_of(schedule, net, forecast).rename(index=str)
    samples = samples_from_history(forecast, actual, profiles, **given(flags, "n_samples"))
    return samples.set_axis(pd.MultiIndex.from_product([schedule.periods, range(len(samples) // len(profiles))]))


def _from_quantiles(flags: argparse.Namespace, net: pandapowerNet, count: int) -> dict[str, Any]:
    _refuse(flags, ["profiles", "samples", "history_end"], "does not go with --quantiles. Leave out one of them.")
    quantiles, errors, actual = table(flags, flags.quantiles), None, None
    if given(flags, *_HISTORY):
        if flags.forecast is None or flags.actual is None:
            raise InputError("With --quantiles, a history and --follows need both --forecast and --actual.")
        _refuse(flags, ["errors"], "and the history flags both give past errors. Leave out one of them.")
        forecast, actual = table(flags, flags.forecast), table(flags, flags.actual)
        past = read_history(forecast, actual)
        errors = pd.DataFrame(past.actual - past.forecast, columns=past.columns)
    elif flags.errors is not None:
        errors = table(flags, flags.errors)
    profiles, samples = samples_from_quantiles(quantiles, errors=errors, n_samples=count, **given(flags, "seed"))
    if flags.follows and actual is not None:  # drawn per series, so that the elements of one err together
        samples = samples.reindex(columns=profiles.columns, fill_value=0.0)
        profiles, samples = _followed(flags, net, actual, [profiles, samples])
        samples.attrs[BEFORE_SCALING] = True
    return {"samples": samples, "profiles": profiles}


def _followed(
    flags: argparse.Namespace, net: pandapowerNet, actual: pd.DataFrame, frames: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """Turn the series of `frames` into element columns, as `--follows` says."""
    if not flags.follows:
        return frames
    if bad := [entry for entry in flags.follows if "=" not in entry]:
        raise InputError(f"--follows {bad[0]} has no '='. Write it as in sgen.0=wind or load=demand.")
    follows = {entry.partition("=")[0].strip(): entry.partition("=")[2].strip() for entry in flags.follows}
    return [profiles_from_series(net, frame, follows, actual.max()) for frame in frames]


def _refuse(flags: argparse.Namespace, names: list[str], problem: str) -> None:
    for name in given(flags, *names):
        raise InputError(f"--{name.replace('_', '-')} {problem}")


def _up_to(forecast: pd.DataFrame, day: str) -> pd.DataFrame:
    check_series("forecast", forecast)
    last = pd.to_datetime(day, format="%Y-%m-%d", errors="coerce")
    if not isinstance(last, pd.Timestamp) or not isinstance(forecast.index, pd.DatetimeIndex):
        raise InputError(f"--history-end is {day!r}. Give a day such as 2026-06-11, and a history with dates.")
    kept = forecast[forecast.index.tz_localize(None).normalize() <= last]
    if kept.empty:
        raise InputError(f"--history-end is {day}, and the history starts on {forecast.index.min()}. Give a later day.")
    return kept


def _within(index: pd.Index, span: dict[str, Any]) -> Bools:
    try:
        first, last = span["first"], span["last"]
        if isinstance(index, pd.DatetimeIndex) and isinstance(first, str):
            first, last = pd.Timestamp(first), pd.Timestamp(last)
        return np.asarray((index >= first) & (index <= last))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The history starts at {index[0]}, which cannot be compared with the span that the schedule was fitted "
            f"to, {span}. Label and read it as for solve, with the same --timezone."
        ) from None


def _forecast_of(schedule: Schedule, net: pandapowerNet, like: pd.DataFrame) -> pd.DataFrame:
    """Return the schedule's forecast in the columns of `like`, before the net's scaling, as a history is."""
    grid = read_grid(net)
    columns = positions(like, grid.elements, "forecast", grid.elements.uncertain)
    scaling = grid.elements.scaling[columns]
    power = schedule._setpoints.aligned_with(grid).forecast.real[:, columns]
    profiles = pd.DataFrame(power / np.where(scaling == 0, 1, scaling), columns=like.columns)
    profiles.attrs = like.attrs
    return profiles
