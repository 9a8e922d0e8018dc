"""Opening a net imports nothing foreign. The foreign module here only leaves a file behind when it is imported."""

import copy
import importlib
import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

from pp_drcc import InputError, read_net
from tests import nets

MARKER = """\
import pathlib
from pandapower.control.basic_controller import Controller
pathlib.Path(__file__).with_suffix(".imported").touch()
class Own(Controller):
    pass
"""
FOREIGN = {"_module": "drcc_marker", "_class": "Own", "_object": "{}"}


@pytest.fixture
def trace(tmp_path, monkeypatch):
    (tmp_path / "drcc_marker.py").write_text(MARKER)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "drcc_marker.imported"
    sys.modules.pop("drcc_marker", None)


@pytest.fixture(scope="module")
def content():
    return json.loads(pp.to_json(nets.chain([1.0])))


def saved(folder, content, extra):
    content = copy.deepcopy(content)
    content["_object"]["extra"] = extra
    (folder / "net.json").write_text(json.dumps(content))
    return folder / "net.json"


def table(cell, edit=str):
    text = edit(json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]}))
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, "orient": "split"}


def controller(attribute):
    state = json.dumps({"attribute": attribute})
    return {"_module": "pandapower.control.basic_controller", "_class": "Controller", "_object": state}


PLACES = {
    "beside the tables": FOREIGN,
    "in a list": [[FOREIGN]],
    "as a function": {"_module": "drcc_marker", "_class": "function", "_object": "Own"},
    "in a table": table(FOREIGN),
    "in a controller in a table": table(controller(FOREIGN)),
    "with an escaped key": table(FOREIGN, lambda text: text.replace("_module", "\\u005fmodule")),
    "in JSON that only pandas parses": table(FOREIGN, lambda text: text[:-1] + ",}"),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_foreign_module_is_refused_before_it_is_imported(place, content, trace, tmp_path):
    path = saved(tmp_path, content, PLACES[place])
    with pytest.raises(InputError, match=r"names drcc_marker\.Own, which is not allowed"):
        read_net(path)
    assert not trace.exists()
    pp.from_json(str(path))
    assert trace.exists()  # so without the check it would have been


@pytest.mark.parametrize(
    ("module", "name"), [("logging", "FileHandler"), ("numpy", "save"), ("pandapower.file_io", "from_pickle")]
)
def test_a_module_that_is_loaded_lends_only_its_saveable_classes(module, name, content, tmp_path):
    target = tmp_path / "made.log"
    with pytest.raises(InputError, match=f"{module}.{name}, which is not allowed"):
        read_net(saved(tmp_path, content, {"_module": module, "_class": name, "_object": str(target)}))
    assert not target.exists()


def test_a_table_cannot_point_to_another_file(content, trace, tmp_path):
    (tmp_path / "other.json").write_text(table(FOREIGN)["_object"])
    with pytest.raises(InputError, match="not as pandapower writes"):
        read_net(saved(tmp_path, content, table(None) | {"_object": str(tmp_path / "other.json")}))
    assert not trace.exists()


def test_a_saved_object_cannot_be_put_together_from_pairs(content, trace, tmp_path):
    pairs = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": list(FOREIGN.items())}
    with pytest.raises(InputError, match="'_module' is not allowed"):
        read_net(saved(tmp_path, content, {"_module": "numpy", "_class": "array", "_object": [pairs]}))
    assert not trace.exists()


@pytest.mark.parametrize(("sheet", "column"), [("controller", "object"), ("bus", "geo")])
def test_json_in_a_workbook_is_checked_too(sheet, column, trace, tmp_path):
    sheets = to_dict_of_dfs(nets.chain([1.0]), include_empty_tables=False)
    sheets[sheet] = sheets.get(sheet, pd.DataFrame(index=[0])).assign(**{column: json.dumps(FOREIGN)})
    with pytest.raises(InputError, match="drcc_marker"):
        read_net(nets.workbook(tmp_path, sheets))
    assert not trace.exists()


def test_a_controller_of_ones_own_loads_once_its_module_is_imported(content, trace, tmp_path):
    path = saved(tmp_path, content, table(FOREIGN))
    with pytest.raises(InputError, match="import its module"):
        read_net(path)
    module = importlib.import_module("drcc_marker")
    assert isinstance(read_net(path).extra.object[0], module.Own)


def test_what_pandapower_saves_of_its_own_comes_back(tmp_path):
    net = nets.stock("panda_four_load_branch")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    ConstControl(net, "load", "p_mw", [0], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [0.25]})))
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    net.load["name"] = ["pv_module", "[1] {", '{"a": 1}', None]
    net["extra"] = [(1, 2), {3}, np.arange(2), np.float32(0.5), np.bool_(True), pd.Index([4]), pd.Series([5.5])]
    pp.to_json(net, str(tmp_path / "net.json"))
    back = read_net(tmp_path / "net.json")
    assert back.controller.object[0].vm_upper_pu == 1.01
    assert back.controller.object[1].data_source.df.a[0] == 0.25
    assert back.load.name.tolist() == net.load.name.tolist()
    assert back.extra[:2] == [(1, 2), {3}]
    assert back.extra[-1].tolist() == [5.5]
