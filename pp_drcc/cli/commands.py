"""What each command does. Each returns the text to print."""

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandapower as pp

from pp_drcc.cli import inputs, limits, sampling
from pp_drcc.cli.demo import compare_methods, example_files
from pp_drcc.cli.report.page import report
from pp_drcc.cli.wording import with_flags
from pp_drcc.errors import InputError, warn
from pp_drcc.files.nets.reading import read_net
from pp_drcc.files.schedules.atomic import check_folder, write_together
from pp_drcc.files.schedules.saving import load_schedule, schedule_files
from pp_drcc.files.schedules.spreadsheet import restyle, to_csv
from pp_drcc.files.schedules.summary import describe_validation, from_json, to_json
from pp_drcc.files.text import decode, naming, read_bytes
from pp_drcc.opf import drcc_opf
from pp_drcc.replay.backtest import backtest
from pp_drcc.results.validation import validate

_FRESH_CASES = 2000
_STYLES = {"comma": (",", "."), "semicolon": (";", ",")}
_READ_BY_PROGRAMS = ("schedule.csv", "violations.csv", "backtest.csv")  # these keep their commas unless --csv is given
_INPUT_FILES = ("net", "samples", "profiles", "forecast", "actual", "quantiles", "errors")


def run(flags: argparse.Namespace, notes: list[str]) -> str:
    """Run the command that `flags` name. `notes` holds the warnings so far, and grows with further ones."""
    if flags.out is not None:
        check_folder(flags.out)
    if flags.command == "demo":
        return compare_methods() + _write(flags, example_files() if flags.out is not None else {})
    net = read_net(flags.net, encoding=flags.encoding)
    limits.impose(net, limits.given(flags))
    if flags.command == "solve":
        return _solve(flags, net, notes)
    return _validate(flags, net) if flags.command == "validate" else _backtest(flags, net)


def _solve(flags: argparse.Namespace, net: pp.pandapowerNet, notes: list[str]) -> str:
    _refuse_overwriting(flags, ["orders.csv", "schedule.csv", "summary.json", "net.json", "report.html"])
    data, record = sampling.for_solve(flags, net)
    if data["profiles"] is not None:
        inputs.warn_of_profiles(net, data["profiles"])
    result = drcc_opf(net, **data, **inputs.model_arguments(flags, net), **inputs.given(flags, "method", "time_limit"))
    fresh = None
    if data["samples"] is None:  # only then is it known what further errors look like
        warn("No --samples or history given, so Gaussian errors of 15 % of the forecast are assumed.")
        fresh = validate(net, result, n_samples=_FRESH_CASES, **inputs.given(flags, "seed", "n_jobs"))
    pictures = _can_plot()
    page = report(net, result, fresh, Path(flags.net).name, notes, pictures)
    record |= {"limits": limits.given(flags), "warnings": notes}
    files = {"orders.csv": to_csv(result.orders)}
    files |= schedule_files(result, record | ({"fresh_check": describe_validation(fresh)} if fresh else {}))
    files |= {"net.json": pp.to_json(net).encode(), "report.html": page.encode()}
    extra = f"\n  fresh check  all limits hold in {fresh.reliability:.1%} of {fresh.cases_text}" if fresh else ""
    return f"{with_flags(result)}{extra}{_write(flags, files)}"


def _validate(flags: argparse.Namespace, net: pp.pandapowerNet) -> str:
    schedule, record = load_schedule(flags.schedule), _saved_summary(flags.schedule)
    limits.take_over(net, record.get("limits", {}), limits.given(flags))
    samples = sampling.for_validate(flags, net, schedule, record.get("history"))
    fresh = inputs.given(flags, "n_samples", "distribution", "relative_std") if samples is None else {}
    checked = validate(net, schedule, samples, **fresh, **inputs.given(flags, "seed", "n_jobs", "run_control"))
    if samples is None and flags.relative_std is None:
        warn(
            "No --samples given, so errors of 15 % of the forecast are assumed, whatever the schedule was made for. "
            "To test it on yours, give samples that it has not seen."
        )
    by_period = checked.by_period.rename_axis("period").reset_index()
    summary = to_json(describe_validation(checked) | {"by_period": by_period})
    return f"{checked}{_write(flags, {'validation.json': summary, 'violations.csv': to_csv(checked.violations)})}"


def _saved_summary(schedule: str) -> dict[str, Any]:
    path = Path(schedule).expanduser()
    if path.is_dir() or path.suffix != ".json":
        path = (path if path.is_dir() else path.parent) / "summary.json"
    with naming(path):
        return from_json(decode(read_bytes(path))[0])


def _backtest(flags: argparse.Namespace, net: pp.pandapowerNet) -> str:
    own = inputs.given(flags, "start", "end", "methods", "n_samples")
    forecast, actual = sampling.history(flags, net)
    inputs.warn_of_profiles(net, forecast, "forecast")
    tested = backtest(net, forecast, actual, **own, **inputs.model_arguments(flags, net))
    files = {
        "backtest.csv": to_csv(tested.by_period.reset_index()),
        "backtest.json": to_json({"methods": tested.summary.reset_index()}),
    }
    if flags.out is not None and _can_plot():
        from pp_drcc import plotting
        from pp_drcc.plotting.style import as_png

        files["backtest.png"] = as_png(lambda ax: plotting.backtest(tested, ax=ax))
    return f"{tested}{_write(flags, files)}"


def _can_plot() -> bool:
    if (found := find_spec("matplotlib")) is None:
        warn("There are no pictures without the plot extra. Add it with: pip install matplotlib")
    return found is not None


def _refuse_overwriting(flags: argparse.Namespace, names: list[str]) -> None:
    targets = {(Path(flags.out).expanduser() / name).resolve() for name in names}
    for flag in (*_INPUT_FILES, *inputs.PRICES, *inputs.EXCHANGE_LIMITS):
        if (path := getattr(flags, flag, None)) and Path(path).expanduser().resolve() in targets:
            raise InputError(f"The output would replace the input file {path}. Choose another --out folder.")


def _write(flags: argparse.Namespace, files: dict[str, bytes]) -> str:
    if flags.out is None:
        return ""
    _refuse_overwriting(flags, list(files))
    write_together(flags.out, {name: _styled(flags, name, content) for name, content in files.items()})
    text = f"\nWritten to {flags.out}: {', '.join(files)}"
    if getattr(flags, "input_style", _STYLES["comma"]) != _STYLES["comma"] and flags.csv is None:
        commas = ", ".join(name for name in files if name in _READ_BY_PROGRAMS)
        text += f"\n{commas} has commas and decimal points. --csv input writes it like your tables."
    return text


def _styled(flags: argparse.Namespace, name: str, content: bytes) -> bytes:
    """Give a CSV file the separator and decimal mark that `--csv` asks for."""
    if not name.endswith(".csv"):
        return content
    choice = getattr(flags, "csv", None) or ("comma" if name in _READ_BY_PROGRAMS else "input")
    return restyle(content, *_STYLES.get(choice, getattr(flags, "input_style", _STYLES["comma"])))
