import json
import re

import numpy as np
import pytest

import lsv
from tests.service.live import ROOT, quick_request


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_python_manual_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = snippets("python.md", "python"), {}
    assert len([line for line in blocks[0].splitlines() if line]) == 5
    for block in blocks:
        exec(block, names)
    assert names["result"].status == names["basket"].status == "converged"
    assert names["table"].shape == (4, 9)
    assert np.array_equal(names["again"].leverage.values, names["result"].leverage.values)
    assert abs(names["surface"].localVol(0.5, 95.0) / names["result"].leverage(0.5, 95) - 1) < 5e-5
    assert isinstance(names["hybrid"].short_rate, lsv.HullWhite)


def test_the_manual_s_sampling_command_runs(server):
    job_id = server.submit(quick_request())
    server.result(job_id)
    [command] = [block for block in snippets("page.md", "sh") if "/leverage " in block]
    route, body = re.search(r"8000(\S+) .*-d '(.*)'", command, re.DOTALL).groups()
    answer = server.client.post(route.replace("$ID", job_id), content=body)
    assert np.shape(answer.json()["values"]) == (2, 3)


@pytest.mark.slow
def test_the_currencies_page_prints_what_it_says(capsys):
    names = {}
    for block in snippets("currencies.md", "python"):
        exec(block, names)
        assert capsys.readouterr().out.strip() == block.rpartition("  # ")[2].strip()
    (pair,) = snippets("currencies.md", "json")
    assert lsv.Pair.of(json.loads(pair)).currencies == ("USD", "NOK")


@pytest.mark.slow
def test_the_tutorial_prints_what_it_says(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in snippets("tutorial.md", "python"):
        exec(block, names)
        printed, shown = capsys.readouterr().out.split(), block.rpartition("  # ")[2].split()
        if shown != ["converged"]:
            printed, shown = np.array(printed, float), pytest.approx(np.array(shown, float), rel=0.01, abs=3)
        assert printed == shown
    (start,) = snippets("tutorial.md", "text")
    assert (ROOT / "examples/vols.csv").read_text().startswith(start)
