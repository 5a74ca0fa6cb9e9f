import shlex
from types import SimpleNamespace

import pytest

from cfpimaging.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Bad input must give one line and leave no file behind."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        before = set(tmp_path.rglob("*"))
        actual, (out, err) = main(shlex.split(line)), capsys.readouterr()
        assert actual == status, err
        if status == 2:
            assert err.startswith("cfpimaging: error: ")
            assert err.count("\n") == 1
            assert set(tmp_path.rglob("*")) == before
        return SimpleNamespace(out=out, err=err)

    return run
