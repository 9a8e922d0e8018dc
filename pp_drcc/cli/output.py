"""Writing a command's files, in the style that the flags ask for."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from pp_drcc.cli.inputs import TABLE_FLAGS
from pp_drcc.errors import InputError, warn
from pp_drcc.files.schedules.atomic import write_together
from pp_drcc.files.schedules.spreadsheet import restyle

EVENTS = "events.json"
_STYLES = {"comma": (",", "."), "semicolon": (";", ",")}
_READ_BY_PROGRAMS = ("schedule.csv", "violations.csv", "backtest.csv", "fleet.csv")  # commas, unless --csv is given


def write(flags: argparse.Namespace, files: dict[str, bytes]) -> str:
    """Write the files into `--out`, if it is given, and return a line that says so."""
    if flags.out is None:
        return ""
    folder = Path(flags.out).expanduser()
    refuse_overwriting(flags, folder, files)
    write_together(folder, styled(flags, files))
    if has_old_events(folder, files):
        warn(f"{folder / EVENTS} is from an earlier run. Delete it, or renew it with --openadr.")
    text = f"\nWritten to {flags.out}: {', '.join(files)}"
    commas = ", ".join(name for name in files if name in _READ_BY_PROGRAMS)
    if commas and getattr(flags, "input_style", _STYLES["comma"]) != _STYLES["comma"] and flags.csv is None:
        text += f"\n{commas} has commas and decimal points. --csv input writes it like your tables."
    return text


def has_old_events(folder: Path, names: Iterable[str]) -> bool:
    """Tell whether new orders would stand beside the events of other ones."""
    return {"orders.csv", EVENTS} & set(names) == {"orders.csv"} and (folder / EVENTS).exists()


def refuse_overwriting(flags: argparse.Namespace, folder: Path, names: Iterable[str]) -> None:
    """Refuse to write a file that is one of the inputs."""
    targets = {(folder / name).resolve() for name in names}
    for flag in ("net", *TABLE_FLAGS):
        if (path := getattr(flags, flag, None)) and Path(path).expanduser().resolve() in targets:
            raise InputError(f"The output would replace the input file {path}. Choose another --out folder.")


def styled(flags: argparse.Namespace, files: dict[str, bytes]) -> dict[str, bytes]:
    """Give the CSV files the separator and decimal mark that `--csv` asks for."""

    def style(name: str) -> tuple[str, str]:
        choice = getattr(flags, "csv", None) or ("comma" if name in _READ_BY_PROGRAMS else "input")
        return _STYLES.get(choice, getattr(flags, "input_style", _STYLES["comma"]))

    return {name: restyle(own, *style(name)) if name.endswith(".csv") else own for name, own in files.items()}
