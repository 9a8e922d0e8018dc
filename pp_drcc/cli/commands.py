"""What each command does: check the flags, read the files, work, and write."""

import argparse
import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pp_drcc.cli import demo, inputs, limits, output, unseen
from pp_drcc.cli.fleet.command import run_fleet
from pp_drcc.cli.one_grid import check_flags, work_on
from pp_drcc.cli.parser import build_parser
from pp_drcc.errors import warn
from pp_drcc.files.nets.reading import read_net
from pp_drcc.files.schedules.atomic import check_folder
from pp_drcc.files.schedules.saving import load_schedule
from pp_drcc.files.schedules.spreadsheet import to_csv
from pp_drcc.files.schedules.summary import describe_validation, from_json, to_json
from pp_drcc.files.text import decode, naming, read_bytes
from pp_drcc.results.validation import validate


def run(flags: argparse.Namespace, notes: list[str]) -> tuple[str, int]:
    """Return the text to print and the exit code. `notes` holds the warnings so far, and grows with further ones."""
    if flags.out is not None:
        check_folder(flags.out)
    if flags.command == "demo":
        return _demo(flags, notes), 0
    if flags.command == "validate":
        return _validate(flags), 0
    is_fleet = Path(flags.net).expanduser().is_dir()
    check_flags(flags, is_fleet)
    flags.pictures = flags.pictures and flags.out is not None and _can_plot()
    if is_fleet:
        return run_fleet(flags, notes)
    net = read_net(flags.net, encoding=flags.encoding)
    done = work_on(flags, net, inputs.read_tables(flags), Path(flags.net).name, notes)
    return done.text + output.write(flags, done.files), 0


def _demo(flags: argparse.Namespace, notes: list[str]) -> str:
    if flags.out is None:
        return demo.compare_methods()
    text = demo.compare_methods() + output.write(flags, demo.example_files() | demo.street_files())
    command = demo.street_command(Path(flags.out))
    solved, _ = run(build_parser().parse_args(command), notes)
    return f"{text}\n\nFrom made-up meter readings to tomorrow's orders:\n\n$ pp-drcc {shlex.join(command)}\n{solved}"


def _validate(flags: argparse.Namespace) -> str:
    net = read_net(flags.net, encoding=flags.encoding)
    limits.impose(net, limits.given(flags))
    schedule, record = load_schedule(flags.schedule), _saved_summary(flags.schedule)
    limits.take_over(net, record.get("limits", {}), limits.given(flags))
    samples = unseen.for_validate(flags, net, inputs.read_tables(flags), schedule, record.get("history"))
    fresh = inputs.given(flags, "n_samples", "distribution", "relative_std") if samples is None else {}
    checked = validate(net, schedule, samples, **fresh, **inputs.given(flags, "seed", "n_jobs", "run_control"))
    if samples is None and flags.relative_std is None:
        warn(
            "No --samples given, so errors of 15 % of the forecast are assumed, whatever the schedule was made for. "
            "To test it on yours, give samples that it has not seen, or later readings as --actual."
        )
    by_period = checked.by_period.rename_axis("period").reset_index()
    summary = to_json(describe_validation(checked) | {"by_period": by_period})
    return f"{checked}{output.write(flags, {'validation.json': summary, 'violations.csv': to_csv(checked.violations)})}"


def _saved_summary(schedule: str) -> dict[str, Any]:
    path = Path(schedule).expanduser()
    if path.is_dir() or path.suffix != ".json":
        path = (path if path.is_dir() else path.parent) / "summary.json"
    with naming(path):
        return from_json(decode(read_bytes(path))[0])


def _can_plot() -> bool:
    if (found := find_spec("matplotlib")) is None:
        warn("There are no pictures without the plot extra. Add it with: pip install matplotlib")
    return found is not None
