"""Reading a grid from a file."""

import json
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import InputError
from pp_drcc.files.nets.matpower import read_mat, to_net
from pp_drcc.files.nets.mfile import read_case
from pp_drcc.files.text import ZIP, decode, naming, read_bytes, require_openpyxl

_FORMATS = "Give a pandapower net as JSON or Excel, or a MATPOWER case (.m or .mat)."
# Binary protocols start with their number; the two oldest with a dict or the name of a class.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d|\}q.|c[\w.]+\r?\n\w+\r?\n[pq(]", re.DOTALL)


def read_net(path: str | PathLike[str]) -> pandapowerNet:
    """Read a grid from pandapower JSON, pandapower Excel, or a MATPOWER case (.m or .mat).

    The content decides the format. The unit conversions at the end of a MATPOWER file are applied,
    and a bus's index is its MATPOWER number less one.

    Raises:
        InputError: The file is missing, damaged or a pickle, or a MATPOWER file changes its tables
            in a way that is not understood.
    """
    with naming(path):
        data = read_bytes(path)
        try:
            with _quiet():
                net = _read(Path(path).expanduser(), data)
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
        return net


def _read(path: Path, data: bytes) -> object:
    suffix = path.suffix.lower()
    if _PICKLE.match(data) or suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            "pickles are not loaded, since loading one can run any code. If you trust this one, convert it "
            "in Python: pandapower.to_json(pandapower.from_pickle(path), 'net.json')."
        )
    if data.startswith(ZIP):
        return _from_excel(path)
    if data.startswith(b"MATLAB ") or suffix == ".mat":
        return to_net(read_mat(path, data))
    text, _ = decode(data)
    if text.lstrip().startswith("{") or suffix == ".json":
        return _from_json(text)
    if suffix == ".m" or re.search(r"^\s*mpc\.bus\s*=", text, re.MULTILINE):
        return to_net(read_case(text))
    raise InputError(f"this is not a grid file. {_FORMATS}")


def _from_excel(path: Path) -> object:
    require_openpyxl()
    with pd.ExcelFile(path, engine="openpyxl") as book:
        if not {"bus", "parameters"} <= set(book.sheet_names):
            raise InputError(f"this workbook was not written by pandapower.to_excel. {_FORMATS}")
    return pp.from_excel(str(path))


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
    # skip_checks stays off: pandapower then builds only its own classes and plain data types.
    return pp.from_json_string(text, convert=True)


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
