"""Speed against QuantLib, by stage, by threads and by size. Run it alone: `python -m benchmarks.speed`."""

import argparse
import json
import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import httpx
import numpy as np

import lsv
import schemas
from benchmarks.measure import measure_alone, median_seconds
from benchmarks.rival import TODAY, Rival
from benchmarks.server import running_server
from benchmarks.table import header, row
from gpu_kernels.cpu.backend import CpuBackend, default_threads
from gpu_kernels.protocol import Calibrator, Sample
from lsv.calibration.particle_method import calibration_tables
from lsv.calibration.plan import fit_markets, make_plan
from lsv.models.partial import stand_in
from lsv.reporter import Reporter
from lsv.surface.fit import fit_each, fit_surface
from schemas.examples import load_example

Request = dict[str, Any]


def flat_case(**numerics: object) -> Request:
    quotes = [
        {
            "expiry": days / 365,
            "strike": round(100 * float(np.exp(0.3 * z * (days / 365) ** 0.5)), 2),
            "vol": 0.3,
        }
        for days in (91, 182, 365)
        for z in (-1.5, -0.75, 0.0, 0.75, 1.5)
    ]
    return {
        "market": {
            "spot": 100,
            "rate": 0.05,
            "dividend_yield": 0.02,
            "surface": {"type": "quotes", "quotes": quotes},
        },
        "model": {"type": "heston", "v0": 0.09, "kappa": 1.0, "theta": 0.06, "xi": 0.4, "rho": -0.75},
        "numerics": {"particles": 32_768, "steps_per_year": 365, "time_grid": "uniform", "repricing_paths": 0}
        | numerics,
    }


def against_quantlib() -> None:
    header(
        "Case",
        "QuantLib, s",
        "lsv over HTTP, s",
        "Ratio",
        "With the client's JSON parsing",
        "Mean error, bp: QuantLib",
        "lsv",
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        running_server(Path(folder)) as url,
        httpx.Client(base_url=url, timeout=300, trust_env=False) as client,
    ):
        for name, request, repeats in (("Flat", flat_case(), 31), ("SX5E", load_example("sx5e_heston"), 5)):
            reply = client.post("/v1/calibrate", json=request).raise_for_status().content
            ours = median_seconds(partial(client.post, "/v1/calibrate", json=request), repeats)
            parsing = median_seconds(partial(json.loads, reply), 5)
            rival, result = Rival(request), schemas.decode_reply(reply)
            assert isinstance(result, lsv.Calibration)
            leverage, theirs = rival.calibrate()
            surfaces = (leverage, lsv.to_quantlib(result, TODAY)) if name == "Flat" else ()
            errors = [f"{np.abs(rival.errors_bp(surface)).mean():.1f}" for surface in surfaces] or ["", ""]
            row(
                name,
                f"{theirs:.2f}",
                f"{ours:.3f}",
                f"{theirs / ours:.0f}",
                f"{theirs / (ours + parsing):.0f}",
                *errors,
            )


def by_stage() -> None:
    """One thread gives the cost of each stage; the same pass on two gives the scaling."""
    header("ns a particle-step, one thread", "Diffusion", "Weights", "Corrector", "Two threads, times faster")
    cases = {"Flat": flat_case()} | {
        name: load_example(name) for name in ("sx5e_heston", "paper_bergomi_2f", "paper_rough_nu200")
    }
    one, two = CpuBackend(1), CpuBackend(2)
    for name, request in cases.items():
        times = [_time_stages(request, one, two) for _ in range(15 if name == "Flat" else 3)]
        diffusion, predict, correct, parallel = np.median(times, axis=0)
        row(
            name,
            *(
                f"{ns:.2f}"
                for ns in (diffusion, predict - diffusion, correct, (predict + correct) / parallel)
            ),
        )


def _time_stages(request: Request, one: CpuBackend, two: CpuBackend) -> list[float]:
    parsed = schemas.CalibrationRequest.model_validate(request)
    inputs = parsed.to_inputs().with_numerics(substeps="none")
    problem = make_plan(inputs, fit_markets(inputs, Reporter(None)), [stand_in(parsed.model)]).problem(0)
    diffusion, target = calibration_tables(problem, problem.surface)
    sample, steps = Sample(problem.numerics.particles, 0, 0), range(len(diffusion.steps) - 1)

    def each_step(*stages: Callable[[int], object]) -> list[float]:
        seconds = [0.0] * len(stages)
        for step in steps:
            for number, stage in enumerate(stages):
                began = perf_counter()
                stage(step)
                seconds[number] += perf_counter() - began
        return [1e9 * total / len(steps) / sample.particles for total in seconds]

    unweighed = replace(diffusion, steps=diffusion.steps.copy())
    unweighed.steps["diffuses_only"] = 1
    with (
        closing(one.calibrator(diffusion, sample, target)) as whole,
        closing(one.calibrator(unweighed, sample, target)) as bare,
    ):
        # In turn, so that a busy machine slows both alike. `bare` borrows the other's leverage.
        def lend(step: int) -> None:
            bare.leverage[step + 1] = whole.leverage[step + 1]

        def move(system: Calibrator, step: int) -> None:
            system.predict(step)
            system.wait()

        moving, predict, correct, _ = each_step(
            partial(move, bare), partial(move, whole), whole.correct, lend
        )
    with closing(two.calibrator(diffusion, sample, target)) as threaded:
        return [moving, predict, correct, sum(each_step(threaded.predict, threaded.correct))]


def around_the_kernels() -> None:
    header("ms", "Parsing", "Surface fit", "Encoding", "Reply, MB")
    for name, request in (("Flat", flat_case()), ("SX5E", load_example("sx5e_heston"))):
        _time_the_rest(name, request)


def _time_the_rest(name: str, request: Request) -> None:
    body, parsed = json.dumps(request).encode(), schemas.CalibrationRequest.model_validate(request)
    market, result = parsed.to_market(), parsed.calibrate()
    calls = (
        lambda: schemas.parse_request(schemas.decode_json(body)),
        lambda: fit_surface(market),
        lambda: schemas.encode_reply(result),
    )
    row(
        name,
        *(f"{1e3 * median_seconds(call, 9):.1f}" for call in calls),
        f"{len(schemas.encode_reply(result)) / 1e6:.2f}",
    )


def independent_fits() -> None:
    """The surfaces of forty scenarios."""
    header("Cores", "Seconds")
    market = schemas.CalibrationRequest.model_validate(load_example("sx5e_heston")).to_market()
    seconds: dict[int, list[float]] = {1: [], default_threads(): []}
    for turn, cores in enumerate([*seconds] * 3):
        shifted = [replace(market, spot=market.spot * (1 + 1e-4 * (40 * turn + n))) for n in range(40)]
        began = perf_counter()
        list(fit_each([(each, each.surface) for each in shifted], cores))
        seconds[cores].append(perf_counter() - began)
    for cores, times in seconds.items():
        row(cores, f"{median(times):.1f}")


def scaling() -> None:
    header("Flat case", "Times the time")
    requests = {
        "": flat_case(),
        "Ten times the particles": flat_case(particles=327_680),
        "Ten times the steps": flat_case(steps_per_year=3650),
    }
    seconds: dict[str, list[float]] = {name: [] for name in requests}
    for _ in range(7):
        for name, request in requests.items():
            began = perf_counter()
            schemas.encode_reply(schemas.parse_request(request).calibrate())
            seconds[name].append(perf_counter() - began)
    base = median(seconds.pop(""))
    for name, times in seconds.items():
        row(name, f"{median(times) / base:.1f}")


def large_chain() -> Request:
    """10,020 quotes on 60 expiries, the first ten of them four hours apart."""
    t = np.append(0.01 + np.arange(10) * 4 / 8760, np.geomspace(0.02, 2.0, 50))[:, None]
    variance, random = 0.04 * t, np.random.default_rng(0)
    k, slope = np.linspace(-3.5, 2.0, 167) * np.sqrt(variance), 0.8 / variance**0.45
    vols = np.sqrt(
        0.02 * (1 - 0.6 * slope * k + np.sqrt((slope * k - 0.6) ** 2 + 0.64))
    ) + 5e-4 * random.standard_normal(k.shape)
    columns = (
        column.ravel().tolist()
        for column in np.broadcast_arrays(t, 100 * np.exp(k), vols, vols - 0.002, vols + 0.002)
    )
    quotes = [
        dict(zip(("expiry", "strike", "vol", "bid_vol", "ask_vol"), quote, strict=True))
        for quote in zip(*columns, strict=True)
    ]
    return load_example("sx5e_heston") | {
        "market": {"spot": 100, "surface": {"type": "quotes", "quotes": quotes}}
    }


def whole_requests() -> None:
    header("Request", "Back end", "Steps", "Seconds", "Surface", "Calibration", "Repricing", "Peak MB")
    examples = {name: load_example(name) for name in ("sx5e_heston", "paper_bergomi_2f", "paper_rough_nu200")}
    cases = [
        (name, request, {"backend": backend})
        for backend in ("cpu", "numpy")
        for name, request in examples.items()
    ]
    million: dict[str, Any] = {"backend": "cpu", "particles": 10**6, "repricing_paths": 10**6}
    cases += [("paper_rough_nu200, a million particles", examples["paper_rough_nu200"], million)]
    cases += [("10,020 quotes on 60 expiries", large_chain(), {"backend": "cpu"})]
    for name, request, numerics in cases:
        found = measure_alone(request | {"numerics": numerics})
        stages = (f"{found.stages[stage]:.2f}" for stage in ("surface", "calibration", "repricing"))
        row(name, numerics["backend"], found.steps, f"{found.seconds:.2f}", *stages, f"{found.peak_mb:.0f}")


PARTS = {
    "quantlib": against_quantlib,
    "stages": by_stage,
    "rest": around_the_kernels,
    "fits": independent_fits,
    "scaling": scaling,
    "requests": whole_requests,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    print(CpuBackend().device)
    for part in parser.parse_args().only:
        PARTS[part]()
