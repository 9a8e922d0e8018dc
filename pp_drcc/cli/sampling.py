"""Where the errors of a solve come from: a table of samples, meter readings, a history, or quantiles."""

import argparse
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.cli.inputs import Tables, given, refuse
from pp_drcc.cli.wording import flag_of
from pp_drcc.errors import InputError, warn
from pp_drcc.files.tables.zones import check_zone
from pp_drcc.replay.past import with_slack_voltages
from pp_drcc.uncertainty.clock import ONE_DAY, days_of
from pp_drcc.uncertainty.faults import describe_faults, find_faults
from pp_drcc.uncertainty.history import check_series, read_history, samples_from_history
from pp_drcc.uncertainty.labels import as_numbers, label_text
from pp_drcc.uncertainty.meters import RELIABILITY_SAMPLES, samples_from_meters
from pp_drcc.uncertainty.quantiles import samples_from_quantiles
from pp_drcc.uncertainty.samples import BEFORE_SCALING
from pp_drcc.uncertainty.series import profiles_from_series

HISTORY = ("forecast", "actual", "follows")


def from_meters(flags: argparse.Namespace) -> bool:
    """Tell whether a solve has meter readings alone."""
    return flags.actual is not None and not given(flags, "forecast", "profiles", "quantiles", "samples")


def check_for_solve(flags: argparse.Namespace) -> None:
    """Refuse flags that give the errors twice, or by halves."""
    follows(flags)
    for name, text in given(flags, "day", "history_end").items():
        _day(flag_of(name), text)
    if not from_meters(flags) and (flags.profiles is None or flags.actual is not None):
        refuse(flags, ["day"], "goes with --actual alone, or with --profiles without dates. Leave it out.")
    if flags.quantiles is not None:
        refuse(flags, ["profiles", "samples", "history_end"], "does not go with --quantiles. Leave out one of them.")
        if flags.forecast is not None:
            refuse(flags, ["errors"], "and the history flags both give past errors. Leave out one of them.")
        if bool(flags.actual) != bool(flags.forecast) and not (flags.actual and flags.follows):
            raise InputError("With --quantiles, past errors need both --forecast and --actual, or else --errors.")
        return
    refuse(flags, ["errors"], "goes with --quantiles. To give samples of the errors, use --samples.")
    refuse(flags, ["interval_width"], "goes with --quantiles. Leave it out.")
    if given(flags, *HISTORY, "n_samples", "history_end") and not from_meters(flags):
        refuse(flags, ["samples"], "and the history flags both give the errors. Leave out one of them.")
        if len(given(flags, "forecast", "actual", "profiles")) < 3:
            raise InputError(
                "Samples from history need --forecast, --actual and --profiles: what was forecast for past periods, "
                "what the meters then showed, and the forecast to schedule. If you kept no forecasts, give --actual "
                "alone."
            )


def for_solve(flags: argparse.Namespace, net: pandapowerNet, tables: Tables) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the `samples` and `profiles` of a solve, and what its summary must record of them."""
    if flags.quantiles is not None:
        return _from_quantiles(flags, net, tables), {}
    if flags.actual is None:
        profiles = tables.get("profiles") if flags.day is None else _on_day(flags, tables["profiles"])
        return {"samples": tables.get("samples"), "profiles": profiles}, {}
    data, used = (_from_readings if from_meters(flags) else _from_history)(flags, net, tables)
    return data, {"history": {"first": used.min(), "last": used.max()}}


def history(
    flags: argparse.Namespace, net: pandapowerNet, tables: Tables, peaks_in: pd.DataFrame | None = None
) -> Tables:
    """Return the tables of powers in element columns, as `--follows` says. The peaks are by default the actual's."""
    powers: Tables = {name: tables[name] for name in ("forecast", "actual", "profiles", "samples") if name in tables}
    for name in powers.keys() & {"forecast", "profiles"} if "actual" in powers else ():
        powers[name] = with_slack_voltages(net, powers[name], powers["actual"])
    if not flags.follows:
        return powers
    measured = tables["actual"] if peaks_in is None else peaks_in
    peak = without_faults(measured.loc[:, measured.columns.isin(follows(flags).values())])[0].max()
    return {name: profiles_from_series(net, frame, follows(flags), peak) for name, frame in powers.items()}


def without_faults(actual: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return readings with gaps in place of the meters' faults, and the warning on those."""
    columns = [label_text(column) for column in actual.columns]
    (faults,) = find_faults(columns, as_numbers(actual, "actual", gaps=True))
    return actual.mask(faults), describe_faults(columns, faults, "actual")


def follows(flags: argparse.Namespace) -> dict[Any, Any]:
    """Return the series that each element or table follows."""
    if bad := [entry for entry in flags.follows or () if "=" not in entry]:
        raise InputError(f"--follows {bad[0]} has no '='. Write it as in sgen.0=wind or load=demand.")
    return {entry.partition("=")[0].strip(): entry.partition("=")[2].strip() for entry in flags.follows or ()}


def day_after_readings(flags: argparse.Namespace, actual: pd.DataFrame) -> str | None:
    """Return the day after the last reading that may be used, if the readings have days."""
    times = _up_to(actual, flags.history_end).dropna(how="all").index
    return str((days_of(times).max() + ONE_DAY).date()) if isinstance(times, pd.DatetimeIndex) and len(times) else None


def _count(flags: argparse.Namespace, under_reliability: int = 1000) -> int:
    return flags.n_samples if flags.n_samples is not None else 100 if flags.reliability is None else under_reliability


def _on_day(flags: argparse.Namespace, profiles: pd.DataFrame) -> pd.DataFrame:
    """Put times of day, as OpenDSS's load shapes have, on `--day`."""
    if not isinstance(profiles.index, pd.TimedeltaIndex):
        raise InputError(f"--day dates times of day, and --profiles starts at {profiles.index[0]}. Leave it out.")
    midnight = _day("--day", flags.day).tz_localize(
        flags.timezone and check_zone(flags.timezone), True, "shift_forward"
    )
    return profiles.set_axis(midnight + profiles.index)


def _day(flag: str, text: str) -> pd.Timestamp:
    day = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    if not isinstance(day, pd.Timestamp):
        raise InputError(f"{flag} is {text!r}. Give a day such as 2026-06-11.")
    return day


def _from_readings(flags: argparse.Namespace, net: pandapowerNet, tables: Tables) -> tuple[Tables, pd.Index]:
    actual = _up_to(tables["actual"], flags.history_end)
    profiles, samples = samples_from_meters(actual, flags.day, _count(flags, RELIABILITY_SAMPLES))
    used = actual[actual.index < profiles.index.min()]  # not even a peak may come from the day itself
    return history(flags, net, {"profiles": profiles, "samples": samples}, used), used.index


def _from_history(flags: argparse.Namespace, net: pandapowerNet, tables: Tables) -> tuple[Tables, pd.Index]:
    past = history(flags, net, tables)
    forecast, actual, profiles = _up_to(past["forecast"], flags.history_end), past["actual"], past["profiles"]
    samples = samples_from_history(forecast, actual, profiles, n_samples=_count(flags))
    used = forecast.index.intersection(actual.index)
    if used.dtype.kind == profiles.index.dtype.kind:  # only the past of the profiles gives samples
        used = used[used < profiles.index.min()]
    return {"samples": samples, "profiles": profiles}, used


def _from_quantiles(flags: argparse.Namespace, net: pandapowerNet, tables: Tables) -> Tables:
    errors = tables.get("errors")
    if "forecast" in tables:
        past = read_history(tables["forecast"], tables["actual"])
        errors = pd.DataFrame(past.actual - past.forecast, columns=past.columns)
    own = given(flags, "seed", "interval_width")
    profiles, samples = samples_from_quantiles(tables["quantiles"], errors=errors, n_samples=_count(flags), **own)
    if not flags.follows:
        return {"samples": samples, "profiles": profiles}
    if "actual" not in tables:
        warn("With --follows and no --actual, p_mw stands for the peak of the forecast itself. Check that it does.")
    # Drawn per series, so that the elements of one err together.
    drawn = {"samples": samples.reindex(columns=profiles.columns, fill_value=0.0), "profiles": profiles}
    drawn["samples"].attrs[BEFORE_SCALING] = True
    return history(flags, net, drawn, tables.get("actual", profiles))


def _up_to(past: pd.DataFrame, day: str | None) -> pd.DataFrame:
    if day is None:
        return past
    check_series("The history", past)
    if not isinstance(past.index, pd.DatetimeIndex):
        raise InputError("--history-end is a day, and the history has no dates. Give it dates, or leave that out.")
    kept = past[days_of(past.index) <= _day("--history-end", day)]
    if kept.empty:
        raise InputError(f"--history-end is {day}, and the history starts on {past.index.min()}. Give a later day.")
    return kept
