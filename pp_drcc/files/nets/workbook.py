"""A net from a workbook of `pandapower.to_excel`, of this version or an older one."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_drcc.errors import InputError
from pp_drcc.files.nets.classes import check_classes
from pp_drcc.files.text import require_openpyxl

# Other rows refer to these by index, so a missing one cannot be made up.
_INDEXED_SHEETS = ("bus", "line", "trafo", "trafo3w", "ext_grid", "gen", "load", "sgen", "storage")


def read_workbook(path: Path) -> pp.pandapowerNet:
    """Take the steps of `pandapower.from_excel`, with the cells checked first and the old geodata sheets kept."""
    require_openpyxl()
    with path.open("rb") as file, pd.ExcelFile(file, engine="openpyxl") as book:
        if not {"bus", "parameters"} <= set(book.sheet_names):
            raise InputError("this workbook was not written by pandapower.to_excel. Export the grid with that.")
        sheets = pd.read_excel(book, sheet_name=None, index_col=0)
    for sheet in sheets.values():
        check_classes(sheet.select_dtypes(exclude="number").to_numpy().tolist())
    if "vn_kv" not in sheets["bus"].columns:
        raise InputError("sheet bus has no column vn_kv. Keep pandapower's column names, in the first row.")
    sheets = {name: _without_empty_rows(name, sheet) for name, sheet in sheets.items()}
    if list(sheets["parameters"].columns) == ["parameter"]:  # early versions wrote one per row
        sheets["parameters"] = sheets["parameters"].T.reset_index(drop=True)
    points, paths = sheets.pop("bus_geodata", None), sheets.pop("line_geodata", None)
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    if points is not None:
        _set_geo(net.bus, {bus: _point(row) for bus, row in points.iterrows()})
    if paths is not None:
        _set_geo(net.line, {line: _line_string(row) for line, row in paths.iterrows()})
    return net


def _without_empty_rows(name: str, sheet: pd.DataFrame) -> pd.DataFrame:
    unlabelled = np.asarray(sheet.index.isna())
    if (filled := unlabelled & sheet.notna().any(axis=1).to_numpy()).any() and name in _INDEXED_SHEETS:
        row = int(np.argmax(filled)) + 2  # Excel counts from 1, and the header is first
        raise InputError(f"sheet {name}, row {row}: the first column is empty. Give the element's index there.")
    kept: pd.DataFrame = sheet[~unlabelled | filled]
    return kept


def _point(row: "pd.Series[float]") -> str | None:
    pairs = _pairs(row, ["x", "y"])
    return json.dumps({"coordinates": pairs[0], "type": "Point"}) if pairs else None


def _line_string(row: "pd.Series[float]") -> str | None:
    pairs = _pairs(row, [f"{axis}{number}" for number in range(len(row) // 2) for axis in "xy"])
    return json.dumps({"coordinates": pairs, "type": "LineString"}) if len(pairs) > 1 else None


def _pairs(row: "pd.Series[float]", columns: list[str]) -> list[list[float]]:
    """Return the complete (x, y) pairs among `columns`. Shorter lines end in empty cells."""
    values = pd.to_numeric(row.reindex(columns), errors="coerce").to_numpy(float).reshape(-1, 2)
    pairs: list[list[float]] = values[np.isfinite(values).all(axis=1)].tolist()
    return pairs


def _set_geo(table: pd.DataFrame, shapes: dict[object, str | None]) -> None:
    present = table["geo"] if "geo" in table.columns else [None] * len(table.index)
    geo = [shapes.get(index) or own for index, own in zip(table.index, present, strict=True)]
    table["geo"] = pd.Series(geo, index=table.index, dtype=object)
