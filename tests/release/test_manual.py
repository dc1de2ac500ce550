"""The programs of the released manual still run. Other tests check the accuracy, so these use few paths."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import lsv
import schemas
from lsv.calibration.inputs import Inputs
from service.cli import main
from tests.service.live import HOST, ROOT

FEW = {"particles": 1024, "repricing_paths": 2048, "steps_per_year": 8, "max_refinements": 0}
FEW |= {"pricing_paths": 2048}
LINES = {"0.1.0": {"lsv": 8, "curl": 8}, "0.2.0": {"lsv": 15, "curl": 9}}
UNTESTED = "lsv (serve|doctor)"  # their flags are in the surface
FILES = {
    "vols.csv": "tenor,85%,100%,115%\n6M,24,20,18\n1Y,23,20,18.5\n",
    "quotes.csv": "expiry,strike,implied_vol\n3M,90,24.1\n3M,100,20.3\n",
    "trades.json": '[{"type": "european", "expiry": 0.5, "strike": 100, "option": "call"}]',
    "usdjpy.csv": "tenor,ATM,RR25,MS25,spot,r_dom,r_for\n1M,10.2,-1.1,0.3,150,0.9,4.3\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name in ("examples", "schemas"):
        Path(name).symlink_to(ROOT / name)


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    checked = Inputs.checked
    monkeypatch.setattr(Inputs, "checked", lambda inputs: checked(inputs.with_numerics(**FEW)))


def blocks(release, language, page=r"\S+"):
    text = (release / "manual.txt").read_text(encoding="utf-8")
    found = re.findall(rf"^# {page}\n```{language}\n(.*?)```", text, re.DOTALL | re.MULTILINE)
    assert found
    return found


def commands(release, program):
    lines = "".join(blocks(release, "sh")).replace("\\\n", "").replace(".venv/bin/", "").splitlines()
    found = [line for line in lines if line.startswith(f"{program} ") and not re.match(UNTESTED, line)]
    assert len(found) == LINES[release.name][program]
    return found


def test_python(release):
    text = (release / "manual.txt").read_text(encoding="utf-8")
    pages = set(re.findall(r"^# (\S+)\n```python", text, re.MULTILINE))
    assert len(pages) >= 7
    # The pages leave these names to the reader. One of them only silences a logger, for good.
    market = lsv.Market(100, lsv.Quotes(1.0, [90, 100, 110], [0.22, 0.2, 0.19]))
    for page in sorted(pages - {"compilers.md"}):
        names = {
            "__name__": "__main__",
            "data": FILES["vols.csv"].encode(),
            "market": market,
            "t": 0.5,
            "x": 0.0,
        }
        for block in blocks(release, "python", page):
            exec(block, names)


def test_json(release):
    schemas.parse_request(json.loads(blocks(release, "json", "api.md")[0]))
    for block in map(json.loads, blocks(release, "json", "market-data.md")):
        market = block if "spot" in block else {"spot": 100, "as_of": "2026-01-02", "surface": block}
        schemas.parse_request({"market": market, "model": {"type": "local_vol"}}).to_market()


def test_command_lines(release, capsys):
    for line in commands(release, "lsv"):
        command, _, target = re.sub(r"paths 1e\d", "paths 1e3", line).partition(" > ")
        status = main(shlex.split(command, comments=True)[1:])
        printed = capsys.readouterr()
        assert status in (0, 3), f"{line}\n{printed.err}"  # 3 is `inaccurate`, as so few paths may be.
        if target:
            Path(target).write_text(printed.out)


@pytest.mark.slow
def test_curl_lines(release, server, jobs):
    for line in commands(release, "curl"):
        line = re.sub(r"\$?\bID\b", jobs["single"]["id"], line.replace(f"http://{HOST}:8000", server.url))
        subprocess.run([*shlex.split(line), "--fail-with-body", "--noproxy", "*"], check=True)
