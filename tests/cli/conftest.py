import sys

import pytest

from precordia.cli import main


@pytest.fixture
def precordia(monkeypatch, capsys, tmp_path):
    """Runs the command line in `tmp_path`. Returns its status, output and errors."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["precordia", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run
