"""Compiled code is cached, announced in a terminal only, and works without a cache."""

import gc
import importlib.util
import sys
from pathlib import Path

import numba
import pytest

from pp_drcc import compiled

SOURCE = "from pp_drcc.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports a module with one compiled function, as a new process would."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def imported():
        monkeypatch.setattr(compiled._PAUSE, "_announced", False)
        spec = importlib.util.spec_from_file_location("pp_drcc.doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, spec.name, importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules[spec.name])
        return sys.modules[spec.name].double

    return imported


def test_only_the_first_process_compiles_and_says_so_in_a_terminal(load, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert load()(2) == 4
    assert "compiling" in capsys.readouterr().err
    assert load()(3) == 6
    assert not capsys.readouterr().err
    assert gc.isenabled()


def test_an_edit_of_the_shared_compiled_code_renews_the_cache(load, monkeypatch, tmp_path, tmp_path_factory):
    assert load()(2) == 4
    edited = tmp_path_factory.mktemp("release") / "compiled.py"
    edited.write_text(Path(compiled.__file__).read_text().replace("total + term", "term + total"))
    monkeypatch.setattr(compiled, "__file__", str(edited))
    compiled._checksum.cache_clear()
    assert load()(2) == 4
    compiled._checksum.cache_clear()
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_nowhere_to_write_is_no_obstacle_and_a_log_gets_no_notice(load, capsys, monkeypatch, tmp_path):
    (tmp_path / "__pycache__").write_text("")  # a file in a folder's place stops even an administrator
    for variable in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert load()(2) == 4
    assert not list(tmp_path.rglob("*.nbi"))
    assert not capsys.readouterr().err


def test_a_full_disk_is_no_obstacle(load, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", refuse)
    assert load()(2) == 4
