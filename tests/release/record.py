"""Writes the fixtures of a release, and describes the public surface of whichever lsv is imported.

From a checkout of the release:  PYTHONPATH=. python PATH/TO/record.py FOLDER
"""

import ast
import dataclasses
import inspect
import io
import json
import pkgutil
import re
import sqlite3
import sys
import tempfile
from collections import defaultdict
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

import lsv
import schemas
from service.cli import main
from service.settings import Settings
from tests.service.live import ROOT, live_server, quick_request, wait_until

PACKAGES = ("lsv", "schemas", "schemas.files")
MANUAL_NAMES = (
    "lsv.market.chain.chain_market",
    "lsv.market.fit.fit_surface",
    "lsv.market.fx.fx_quotes",
    "lsv.quoting.chain.chain_market",
    "lsv.quoting.fx.fx_quotes",
    "lsv.surface.fit.fit_surface",
    "schemas.examples.load_example",
    "schemas.exports.errors_csv",
    "schemas.exports.leverage_csv",
    "schemas.exports.local_correlation_csv",
    "service.report.render_report",
)
PATHS = 2**15
COMMANDS = ("", "calibrate", "price", "simulate", "market", "example", "serve", "doctor")


def surface(server):
    """The names that users can rely on, by what holds them. The server must have finished a job."""
    found = defaultdict(set)
    for owner, name in (*_python(), *_flags(), *_http(server), *_metrics(server), *_settings()):
        found[owner].add(name)
    return found


def source_strings():
    packages = ("lsv", "schemas", "service", "gpu_kernels")
    files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def _python():
    paths = list(MANUAL_NAMES)
    for package in PACKAGES:
        names = pkgutil.resolve_name(package).__all__
        yield from ((package, name) for name in names)
        paths += [f"{package}.{name}" for name in names]
    for path in paths:
        value = pkgutil.resolve_name(":".join(path.rsplit(".", 1)))
        yield from _arguments(path, value)
        for name in _members(value) if inspect.isclass(value) else ():
            yield path, name
            yield from _arguments(f"{path}.{name}", getattr(value, name, None))


def _members(kind):
    """Without those of pydantic and of the built-in exceptions."""
    names = {*dir(kind), *getattr(kind, "model_fields", ()), *inspect.get_annotations(kind)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {name for name in names - {*dir(BaseModel), *dir(Exception)} if not name.startswith("_")}


def _arguments(path, value):
    """`0:name` can be passed first, and `name?` can be left out."""
    with suppress(TypeError, ValueError):  # It has no signature.
        for position, (name, argument) in enumerate(inspect.signature(value).parameters.items()):
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"{path}()", f"{position}:{name}"
            elif argument.kind is argument.KEYWORD_ONLY:
                yield f"{path}()", name
            if argument.default is not argument.empty:
                yield f"{path}()", f"{name}?"


def _flags():
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
            main([*command.split(), "--help"])
        for entry in re.findall(r"^  (-\S+(?: \S+)*)", text.getvalue(), re.MULTILINE):
            for flag, choices in re.findall(r"(?<!\S)(--?\w[\w-]*)(?: \{(.*?)\})?", entry):
                for name in (flag, *(f"{flag}={choice}" for choice in choices.split(",") if choice)):
                    yield f"command lsv {command}".strip(), name


def _http(server):
    for page in ("/", "/docs", "/openapi.json"):
        yield "pages", f"{page}:{server.client.get(page).status_code}"
    document = server.client.get("/openapi.json").json()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield from ((route, f"{each['in']}:{each['name']}") for each in operation.get("parameters", ()))
            yield from ((route, status) for status in operation["responses"])
            parts = {"request": operation.get("requestBody", {})}
            # Every refusal has the same fields, so one route stands for all.
            parts |= {s: r for s, r in operation["responses"].items() if s < "300" or path == "/health/ready"}
            for label, part in parts.items():
                for content in part.get("content", {}).values():
                    yield from _fields(f"{route} {label}", content.get("schema", {}), document)


def _fields(path, schema, document):
    """By their paths in the JSON, since the names of the schema classes are not part of the wire format."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _fields(path, option, document)
    if "items" in schema:
        yield from _fields(f"{path}[]", schema["items"], document)
    yield from ((path, f"={value}") for value in schema.get("enum", ()))
    members = schema.get("properties", {})
    if tag := members.get("type", {}).get("const"):
        path += f"<{tag}>"
    for name, member in members.items():
        yield path, name
        if " request" in path and name not in schema.get("required", ()):
            yield path, f"{name}?"
        yield from _fields(f"{path}.{name}", member, document)


def _metrics(server):
    for family in text_string_to_metric_families(server.client.get("/metrics").text):
        labels = {label for sample in family.samples for label in sample.labels}
        yield from ((f"metric {family.name}", name) for name in (family.type, *labels))


def _settings():
    yield from (("settings", f"LSV_{name.upper()}") for name in Settings.model_fields)
    yield from (("settings", text) for text in source_strings() if re.fullmatch("LSV_[A-Z_]+", text))


def requests():
    """Tiny, but between them they fill every part of a saved result."""
    numerics = {"particles": 512, "steps_per_year": 2, "repricing_paths": 2048, "max_refinements": 0}
    single = quick_request(**numerics)
    single["short_rate"] = {"type": "hull_white", "kappa": 0.1, "sigma": 0.01, "rho_factors": [0.1]}
    dividends = quick_request(**numerics)
    dividends["market"] |= {"rate": 0.03, "dividends": [{"time": 0.5, "cash": 1, "proportional": 0.01}]}
    xi0 = {"times": [0, 1], "values": [0.04, 0.05]}
    dividends["model"] = {"type": "rough_bergomi", "nu": 1, "hurst": 0.2, "rho": -0.6, "xi0": xi0}
    market = single["market"]
    models = {"A": {"type": "local_vol"}, "B": {"type": "bergomi_1f", "nu": 1, "kappa": 2, "rho": -0.5}}
    basket = {
        "assets": [{"name": name, "weight": 0.5, "market": market, "model": models[name]} for name in models],
        "correlation": [[1, 0.5], [0.5, 1]],
        "index_surface": market["surface"] | {"vols": [[0.21, 0.175, 0.155], [0.2, 0.175, 0.16]]},
        "numerics": single["numerics"],
    }
    refining = numerics | {"max_refinements": 1, "tolerance_bp": 0.01}
    refined = quick_request(**refining) | {"model": {"type": "heston"}, "fit": {}, "label": "refined"}
    refined["market"]["as_of"] = "2026-01-02"
    refined["short_rate"] = {"type": "vasicek", "r0": 0.02, "kappa": 1, "sigma": 0.01}
    grid = {
        "type": "local_vol",
        "times": [0.5, 1],
        "strikes": [85, 100, 115],
        "vols": market["surface"]["vols"],
    }
    late = [{"time": 0.5, "cash": 1}, {"time": 1.5, "cash": 2}]
    local_vol = single | {"market": market | {"surface": grid, "dividends": late}, "short_rate": None}
    return {
        "single": single,
        "dividends": dividends,
        "basket": basket,
        "refined": refined,
        "local_vol": local_vol,
        "refined_basket": basket | {"numerics": quick_request(**refining)["numerics"], "rate": 0.02},
    }


def priced_request():
    request = requests()["single"] | book("single")
    return request | {"numerics": request["numerics"] | {"pricing_paths": 4096}}


def book(name):
    """Trades, a Greek and a scenario for the result of this name."""
    put = {"type": "barrier", "expiry": 0.75, "strike": 100, "option": "put", "lower": 80, "knock": "in"}
    return {
        "trades": [put | ({"underlying": "index"} if "basket" in name else {})],
        "greeks": ["delta"],
        "scenarios": [{"name": "down", "spot_shift": -0.02, "rate_shift": 0.01}],
    }


def _record_store(server, folder):
    """Jobs in every state, as a killed server leaves them. A job's name is its idempotency key."""
    bodies, ids = requests(), {}

    def submit(name, body):
        ids[name] = server.submit(body, headers={"Idempotency-Key": name})
        return ids[name]

    for name, body in bodies.items():
        server.result(submit(name, body))
    server.result(submit("scenarios", bodies["single"] | {"scenarios": book("single")["scenarios"]}))
    server.result(submit("price", priced_request()))
    server.finished(submit("failed", quick_request(backend="cuda")))
    psutil.Process(server.workers()[0]["pid"]).suspend()
    submit("running single", bodies["single"])
    wait_until(lambda: server.job(ids["running single"])["state"] == "running")
    submit("queued basket", bodies["basket"])
    submit("queued dividends", bodies["dividends"])
    submit("queued price", priced_request())
    server.client.delete(f"/v1/jobs/{submit('cancelled', bodies['basket'])}")
    jobs = {name: server.job(job_id) for name, job_id in ids.items()}
    (folder / "jobs.json").write_text(json.dumps(jobs, indent=1) + "\n")
    with (
        closing(sqlite3.connect(server.settings["data_dir"] / "jobs.sqlite3")) as store,
        closing(sqlite3.connect(folder / "jobs.sqlite3")) as copy,
    ):
        store.backup(copy)


def _record_manual(folder):
    """Its programs, and the codes of its tables of warnings and errors."""
    programs, codes = [], {"high_rate", "american_as_european"}
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        text = page.read_text()
        programs += [f"# {page.name}\n{block}" for block in re.findall(r"```\w+\n.*?```\n", text, re.DOTALL)]
        for rows in re.findall(
            r"^\| (?:Status \| )?`?(?:code|warning)`? \|.*\n((?:\|.*\n)+)", text, re.M | re.I
        ):
            for cell in re.findall(r"^\|(?: \d+ \|)?(.*?)\|", rows, re.MULTILINE):
                codes |= set(re.findall(r"`(\w+)`", cell))
    for example in sorted((ROOT / "examples").glob("*.py")):
        programs.append(f"# {example.name}\n```python\n{example.read_text()}```\n")
    (folder / "manual.txt").write_text("\n".join(programs))
    (folder / "codes.txt").write_text("".join(f"{code}\n" for code in sorted(codes)))


def record(folder):
    folder.mkdir()
    _record_manual(folder)
    prices = {}
    for name, request in requests().items():
        result = schemas.parse_request(request).calibrate()
        lsv.save(result, folder / f"{name}.lsv")
        (folder / f"{name}.json").write_bytes(schemas.encode_reply(result))
        prices[name] = result.price(**book(name), paths=PATHS).table()
    (folder / "prices.json").write_text(json.dumps(prices) + "\n")
    with tempfile.TemporaryDirectory() as scratch, live_server(scratch) as server:
        _record_store(server, folder)
        lines = [f"{owner}\t{' '.join(sorted(names))}\n" for owner, names in sorted(surface(server).items())]
    (folder / "surface.tsv").write_text("".join(lines))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
