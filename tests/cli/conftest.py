import json
from typing import NamedTuple

import pytest

from service.cli import main
from tests.service.live import quick_request

VOLS = "tenor,85%,100%,115%\n6M,24,20,18\n1Y,23,20,18.5\n"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def lsv(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder that holds request.json and vols.csv, which are the same market."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "request.json").write_text(json.dumps(quick_request()))
    (tmp_path / "vols.csv").write_text(VOLS)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
