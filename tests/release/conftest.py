"""What each release wrote and promised, as `record.py` recorded it. Never edit a release's folder."""

import json
import shutil
from pathlib import Path

import pytest

from tests.service.live import live_server

CENTURY = 100 * 365 * 86400


@pytest.fixture(scope="package", params=["0.1.0", "0.2.0"])
def release(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture(scope="package")
def jobs(release):
    """By name, as the release's server last described them."""
    return json.loads((release / "jobs.json").read_text())


@pytest.fixture(scope="package")
def server(release, jobs, tmp_path_factory):
    """Today's server on the release's job store, once it has run the unfinished jobs."""
    folder = tmp_path_factory.mktemp("release")
    (folder / "data").mkdir()
    shutil.copy(release / "jobs.sqlite3", folder / "data")
    with live_server(folder, result_ttl_seconds=CENTURY) as running:
        for job in jobs.values():
            running.finished(job["id"])
        yield running
