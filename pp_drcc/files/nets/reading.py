"""Reading a grid from a file."""

import json
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError
from pp_drcc.files.nets.classes import check_classes
from pp_drcc.files.nets.lean import decode_net
from pp_drcc.files.nets.matpower import read_mat, to_net
from pp_drcc.files.nets.mfile import read_case
from pp_drcc.files.nets.opendss import net as opendss
from pp_drcc.files.nets.opendss.script import is_script
from pp_drcc.files.nets.workbook import read_workbook
from pp_drcc.files.text import ZIP, decode, naming, read_bytes, remark

_FORMATS = "Give a pandapower net as JSON or Excel, a MATPOWER case (.m or .mat), or an OpenDSS master file."
# Binary protocols start with their number; the two oldest with a dict or the name of a class.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d|\}q.|c[\w.]+\r?\n\w+\r?\n[pq(]", re.DOTALL)


def read_net(path: str | PathLike[str], *, encoding: str | None = None) -> pandapowerNet:
    """Read a grid from pandapower JSON, pandapower Excel, a MATPOWER case (.m or .mat), or an OpenDSS master file.

    The content decides the format. The unit conversions at the end of a MATPOWER file are applied,
    and a bus's index is its MATPOWER number less one. A file cannot make Python import a module.
    Of an OpenDSS script only what describes the circuit is run: it writes nothing and starts nothing.

    Args:
        path: The file.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".

    Raises:
        InputError: The file is missing, damaged or a pickle, names a class that is not pandapower's,
            is a MATPOWER file that changes its tables in a way that is not understood,
            or is an OpenDSS circuit with an element that a net cannot hold.
    """
    return read_with_included(path, encoding)[0]


def read_with_included(path: str | PathLike[str], encoding: str | None) -> tuple[pandapowerNet, list[Path]]:
    """Return the net, and the other files that went into it."""
    with naming(path):
        data = read_bytes(path)
        included: list[Path] = []
        try:
            with _quiet():
                net, remarks = _read(Path(path).expanduser(), data, encoding, included)
        except InputError:
            raise
        except Exception as error:  # pandapower raises anything from KeyError to UserWarning
            reason = " ".join(str(error).split())[:200]
            raise InputError(
                f"pandapower cannot read it ({type(error).__name__}: {reason}). Export the grid again."
            ) from error
        if not isinstance(net, pandapowerNet) or not isinstance(net.bus, pd.DataFrame) or net.bus.empty:
            raise InputError(f"it holds no grid with buses. {_FORMATS}")
        for table in ("load", "sgen", "storage", "ext_grid", "gen", "line", "trafo", "switch"):
            if not isinstance(net[table], pd.DataFrame):
                raise InputError(f"its {table} table is damaged. Export the grid again.")
        for name in ("sn_mva", "f_hz"):
            if not isinstance(net[name], Real) or not 0 < float(net[name]) < math.inf:
                raise InputError(f"its {name} is {net[name]!r}. Give a positive number, without quotes.")
        for message in remarks:
            remark(message)
        return net, included


def _read(path: Path, data: bytes, encoding: str | None, included: list[Path]) -> tuple[object, list[str]]:
    """Return what the file holds, and remarks on what had to be assumed. `included` gets the files that it names."""
    suffix = path.suffix.lower()
    if _PICKLE.match(data) or suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            "pickles are not loaded, since loading one can run any code. If you trust this one, convert it "
            "in Python: pandapower.to_json(pandapower.from_pickle(path), 'net.json')."
        )
    if data.startswith(ZIP):
        return read_workbook(path), []
    if data.startswith(b"MATLAB ") or suffix == ".mat":
        return to_net(read_mat(path, data))
    if is_script(path, data):
        with opendss.opened(path, encoding) as circuit:
            net, remarks = opendss.to_net(circuit)
        included += circuit.script.files
        return net, remarks + _guessed_code_page(circuit.script.not_unicode)
    text, assumed = decode(data)
    if assumed and encoding:  # UTF-8 outranks it, so that one option can serve a grid and its tables
        text, assumed = decode(data, encoding)
    if text.lstrip().startswith("{") or suffix == ".json":
        return _from_json(text), _guessed_code_page(text) if assumed else []
    if suffix == ".m" or re.search(r"^\s*mpc\.bus\s*=", text, re.MULTILINE):
        case = read_case(text)
        names = " ".join(name for field in case if field.endswith("_name") for name in case[field])
        net, remarks = to_net(case)
        return net, remarks + (_guessed_code_page(names) if assumed else [])  # comments do not matter
    raise InputError(f"this is not a grid file. {_FORMATS}")


def _guessed_code_page(text: str) -> list[str]:
    found = re.search(r"\w{0,20}[^\0-\x7f][\w\x80-\uffff]{0,20}", text)
    if not found:
        return []
    return [
        f"it is not UTF-8, so Windows-1252 is assumed, which gives {found[0]!r}. If that is garbled, save the "
        "file as UTF-8, or give read_net its code page, such as encoding='cp1251'."
    ]


def _from_json(text: str) -> object:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Check that the file is complete, or save it again with pandapower.to_json."
        ) from None
    if not isinstance(content, dict) or not (content.get("_class") == "pandapowerNet" or "bus" in content):
        return None
    check_classes(content)
    return decode_net(text, content)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back pandapower's remarks on its own conversions, which a user cannot act on."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
