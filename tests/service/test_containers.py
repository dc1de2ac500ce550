"""The container files, as far as they can be checked without a Docker engine."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from service.settings import Settings
from tests.service.live import ROOT, clean_environment, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")


def run_tool(name, *arguments):
    command = [Path(sys.executable).with_name(name), *arguments]
    run = subprocess.run(command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def services(*options):
    return json.loads(run_tool("docker-compose", *options, "config", "--format", "json"))["services"]


def test_hadolint_has_no_complaint():
    assert run_tool("hadolint", "Dockerfile") == ""


def test_every_copied_path_exists_and_is_in_the_build_context():
    allowed = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE)
    sources = [source for line in copies for source in line.split()]
    assert set(sources) == set(allowed)
    assert all((ROOT / source).exists() for source in sources)


def test_both_targets_end_as_an_ordinary_user_and_cpu_is_the_default():
    stages = re.split(r"^FROM \S+ AS (\w+)$", DOCKERFILE, flags=re.MULTILINE)
    assert stages[-4::2] == ["cuda", "cpu"]
    assert all(stage.strip().endswith("USER 10001") for stage in stages[-3::2])


def test_the_cuda_image_looks_for_the_driver_where_google_s_kubernetes_mounts_it():
    stage = DOCKERFILE.partition("AS cuda")[2].partition("\nFROM ")[0]
    assert "/usr/local/nvidia/lib64" in re.search(r"LD_LIBRARY_PATH=(\S+)", stage)[1].split(":")


def test_the_health_check_tells_a_ready_server_from_none(server):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.+)$", DOCKERFILE, re.MULTILINE)[1])

    def check(port):
        return subprocess.run([sys.executable, *arguments], env={"LSV_PORT": str(port)}, capture_output=True)

    assert check(server.settings["port"]).returncode == 0
    assert check(free_port()).returncode == 1


def test_the_default_is_one_service_without_a_gpu():
    (service,) = services().values()
    assert service["build"]["target"] == "cpu"
    assert "deploy" not in service


@pytest.mark.parametrize(
    ("profile", "added"), [("gpu", {"lsv-gpu"}), ("cluster", {"lsv-cluster", "scheduler", "worker"})]
)
def test_profiles_publish_on_loopback_only_and_use_real_settings(profile, added):
    found = services("--profile", profile)
    assert found.keys() == {"lsv"} | added
    settings = {f"LSV_{name.upper()}" for name in Settings.model_fields}
    for service in found.values():
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))
        assert service.get("environment", {}).keys() <= settings


def test_dependencies_are_installed_before_the_source_arrives(tmp_path):
    _, *arguments = json.loads(re.search(r"^RUN (\[.+)$", DOCKERFILE, re.MULTILINE)[1])
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)
    packages = {"base": "numpy", "cluster": "distributed", "files": "pyarrow", "cuda": "cupy-cuda12x"}
    for name, package in packages.items():
        assert re.search(rf"^COPY --from=requirements .*/{name}.txt ", DOCKERFILE, re.MULTILINE)
        assert f"--requirement /requirements/{name}.txt" in DOCKERFILE
        assert package in re.findall(r"^[\w-]+", (tmp_path / f"{name}.txt").read_text(), re.MULTILINE)
    for stage in DOCKERFILE.split("\nFROM "):
        assert "--requirement" not in stage.partition("--from=wheel")[2]
