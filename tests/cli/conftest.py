import shlex

import pytest

from pp_drcc.cli.main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, without pictures, and returns its code, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line) + ["--no-pictures"] * ("validate" not in line)), *capsys.readouterr())
