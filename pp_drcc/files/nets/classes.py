"""The check of the classes that a saved net names.

pandapower saves an object as {"_module": ..., "_class": ..., "_object": ...}, often as JSON inside a string. To load
it, it imports the module, and before version 3.5 it calls whatever the class names. So all that is checked first.
"""

import contextlib
import importlib
import inspect
import json
import sys
from enum import Enum
from typing import Any

import numpy as np
from pandapower.io_utils import JSONSerializableClass
from pandas.io.json import ujson_loads  # type: ignore[attr-defined]

from pp_drcc.errors import InputError

_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
# pandapower hands a table's other keys to `pandas.read_json`. These are the ones that it writes.
_TABLE_KEYS = frozenset(
    {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
    | {"index_name", "index_names", "column_name", "column_names"}
)
_PLAIN_DATA = {
    "builtins": {"complex", "tuple", "set", "frozenset"},
    "numpy": {"array", "bool_", *(kind.__name__ for kind in np.sctypeDict.values())},
    "pandas": {"Index", "RangeIndex", "MultiIndex", "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"}
    | {"CategoricalIndex", "IntervalIndex"},
    "networkx": {"MultiGraph"},
    "shapely": {"Point", "LineString", "Polygon"},
    "geopandas.geodataframe": {"GeoDataFrame"},
    "pandapower.auxiliary": {"pandapowerNet"},
}
# Where pandapower keeps what it can save. Its converters and plots would import other programs.
_OWN_PACKAGES = ("pandapower.control.", "pandapower.timeseries.", "pandapower.protection.")


def check_classes(content: object) -> None:
    """Raise an `InputError` if parsed JSON, or JSON in any of its strings, names something foreign."""
    pending = [content]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            if item.startswith("_module"):  # as a label or in a list of pairs, it could become a key after this check
                raise InputError(f"the text {item[:20]!r} is not allowed, since pandapower reserves it. Rename it.")
            if item.lstrip().startswith(("{", "[")):
                with contextlib.suppress(ValueError):  # then it is only text to pandapower too
                    pending.append(json.loads(item))
        elif isinstance(item, list):
            pending.extend(item)
        elif _is_saved_object(item):
            pending.extend(_checked_parts(item))
        elif isinstance(item, dict):
            pending.extend([*item, *item.values()])


def _is_saved_object(item: Any) -> bool:
    return isinstance(item, dict) and "_module" in item and "_class" in item


def _checked_parts(saved: Any) -> list[object]:
    """Check one saved object, and return what it contains."""
    module, name, state = saved["_module"], saved["_class"], saved.get("_object")
    if not (isinstance(module, str) and isinstance(name, str)):
        raise InputError("the name of a module or class in it is not text. Export the grid again.")
    if (module, name) in _TABLES:
        return [_table_cells(saved), *(value for key, value in saved.items() if key != "_object")]
    if name == "function":  # its state is its name
        name, allowed = str(state), _is_own_function(module, state)
    else:
        # pandapower leaves a method as text.
        allowed = name == "method" or name in _PLAIN_DATA.get(module, ()) or _is_saveable_class(module, name)
    # A state that is built first could turn into JSON that was never seen here.
    if not allowed or _is_saved_object(state):
        raise InputError(
            f"it names {module}.{name}, which is not allowed, since loading it could run foreign code. If that is "
            "a controller of your own, import its module before calling read_net. Otherwise save the net without "
            "it or, if you trust the file, load it with pandapower itself."
        )
    return list(saved.values())


def _table_cells(saved: dict[str, Any]) -> object:
    """Parse a table with pandas' own parser, which accepts more than `json` does."""
    if isinstance(saved.get("_object"), str) and saved.keys() <= _TABLE_KEYS:
        with contextlib.suppress(ValueError):  # such as a path, which pandapower would open
            return ujson_loads(saved["_object"], precise_float=True)
    raise InputError("one of its tables is not as pandapower writes them. Export the grid again.")


def _is_saveable_class(module: str, name: str) -> bool:
    found = _look_up(module, name)
    if not inspect.isclass(found):
        return False
    is_own = found.__module__.startswith("pandapower.")
    return issubclass(found, JSONSerializableClass) or (is_own and issubclass(found, Enum))


def _is_own_function(module: str, name: object) -> bool:
    found = _look_up(module, name) if isinstance(name, str) else None
    return inspect.isfunction(found) and found.__module__.startswith("pandapower.")


def _look_up(module: str, name: str) -> object:
    """Find a name in a module that is pandapower's or is loaded already. `getattr` might import more."""
    if module.startswith(_OWN_PACKAGES):
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    return getattr(sys.modules.get(module), "__dict__", {}).get(name)
