from pathlib import Path

import pytest
from matplotlib.figure import Figure

from baselines.cli import main


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    """Commands write beside where they run."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qswitch(capsys):
    """Runs the command, checks its exit status, and returns what it printed."""

    def run(*arguments, status=0):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        lines = printed.err.splitlines(keepends=True)
        return printed._replace(err="".join(x for x in lines if "compiling kernels" not in x))

    return run


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests that write many reports and look at none: drawing takes most of their time."""
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: Path(path).write_bytes(b"blank"))
