"""Nine market tables under Heston and rough Bergomi, with the model fitted and default numerics.

python -m benchmarks.real_markets [--beside COMMIT] [--seeds N] [--judge] [--only TEXT ...]

Run it alone, in a git checkout, with `LSV_TEST_DATA` set. A warm process of each version takes every request
in turn. `--judge` adds each leverage's true error in the core: by the PDE under Heston, and otherwise by a
repricing on a million paths, with four times the particles' steps.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

import lsv
from benchmarks.markets import markets_folder, table_request
from benchmarks.pricers.heston_forward import forward_vols
from benchmarks.speed import flat_case
from benchmarks.table import header, row
from gpu_kernels.protocol import Sample
from lsv.calibration.plan import fit_markets
from lsv.devices.backends import choose_backend
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedModel
from lsv.simulation.repricing import quote_pricer, to_vols
from lsv.simulation.samples import SCRAMBLES
from lsv.simulation.vol_errors import BP, rms

ROOT = Path(__file__).parents[1]
MODELS = ("heston", "rough_bergomi")
STAGES = ("surface", "fit", "calibration", "repricing", "refinement")
MESH = (240, 40, 1)
JUDGE_PATHS, JUDGE_SEED = 2**20, 99
# Answers each line of JSON with the seconds that its reply took, once the result is saved.
SERVER = """
import json, sys, time, lsv, schemas
for line in sys.stdin:
    began = time.perf_counter()
    result = schemas.parse_request(json.loads(line)).calibrate()
    schemas.encode_reply(result)
    seconds = time.perf_counter() - began
    lsv.save(result, sys.argv[1])
    print(seconds, flush=True)
"""


@dataclass(frozen=True)
class Version:
    process: "subprocess.Popen[str]"
    saved: Path

    def ask(self, body: dict[str, Any]) -> tuple[float, lsv.Calibration]:
        assert self.process.stdin and self.process.stdout
        print(json.dumps(body), file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline()), cast(lsv.Calibration, lsv.load(self.saved))


@contextmanager
def warm(commit: str | None) -> Iterator[Version]:
    """Of the working tree, or a commit. It has one BLAS thread, as a worker has, and recalls no surface."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
            subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        saved = Path(folder) / "result.lsv"
        with subprocess.Popen(
            [sys.executable, "-c", SERVER, saved],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder if commit else ROOT,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "LSV_SURFACE_CACHE_MB": "0"},
            text=True,
        ) as process:
            version = Version(process, saved)
            version.ask(flat_case())
            yield version


def requests(folder: Path) -> dict[str, dict[str, Any]]:
    found = {}
    for path in sorted(folder.glob("*.csv")):
        for model in MODELS:
            request = table_request(path, model={"type": model}, fit={})
            body = request.model_dump(mode="json", exclude_unset=True, by_alias=True)
            found[f"{path.stem}, {model.split('_')[0]}"] = body
    return found


def true_errors(result: lsv.Calibration) -> tuple[float, float]:
    """The rms of the core quotes' errors against the fitted surface, in bp, and the judge's own noise."""
    found = result.repricing
    if isinstance(result.model, lsv.Heston):
        return BP * rms((forward_vols(result, MESH) - found.surface_vol)[found.core]), 0.0
    assert result.dynamics and result.inputs
    reporter, model = Reporter(None), CalibratedModel.of(result.dynamics)
    market, times = fit_markets(result.inputs, reporter)[0], model.slices.fine_times(is_refined=True)
    price = quote_pricer(model, [market.surface], times, choose_backend("auto")[0], reporter)
    sample = Sample(JUDGE_PATHS, JUDGE_SEED, 0, JUDGE_PATHS // (2 * SCRAMBLES))
    judged = to_vols(market.curves, market.surface, price(sample)[0])
    return judged.summary.core_rms_bp, judged.noise_bp


def reported_errors(result: lsv.Calibration) -> tuple[float, float]:
    found = result.repricing
    return found.summary.core_rms_bp, found.noise_bp


def _pooled(errors: Sequence[tuple[float, float]]) -> str:
    error, noise = map(rms, np.transpose(errors))
    return f"{error:.1f} ({noise:.1f})" if noise else f"{error:.1f}"


def compare(bodies: dict[str, dict[str, Any]], versions: Sequence[Version], seeds: int, judge: bool) -> None:
    """The first version is the working tree. Times are medians over the seeds, and errors are rms."""
    others, judges = len(versions) - 1, ["True error", "Beside"][: judge * len(versions)]
    header(
        "Run",
        "Seconds",
        *STAGES,
        "Host",
        "Status",
        "Core error (noise)",
        "Likely",
        *["Times faster"] * others,
        *judges,
    )
    medians = []
    for name, body in bodies.items():
        answers = [
            [each.ask(body | {"numerics": {"seed": seed}}) for each in versions] for seed in range(seeds)
        ]
        seconds = np.array([[took for took, _ in own] for own in answers])
        results = [[result for _, result in own] for own in zip(*answers, strict=True)]
        medians.append([np.median(seconds[:, 0]), *np.median(seconds[:, 1:] / seconds[:, :1], axis=0)])
        stages = [np.median([each.run.seconds.get(stage, 0.0) for each in results[0]]) for stage in STAGES]
        row(
            name,
            *(f"{took:.1f}" for took in (medians[-1][0], *stages)),
            f"{1 - sum(stages[2:]) / medians[-1][0]:.0%}",
            ", ".join(sorted({each.status for each in results[0]})),
            _pooled([reported_errors(each) for each in results[0]]),
            f"{rms(np.array([each.repricing.summary.likely_rms_bp for each in results[0]])):.1f}",
            *(f"{ratio:.2f}" for ratio in medians[-1][1:]),
            *(_pooled([true_errors(each) for each in own]) for own in results if judge),
        )
    own, *ratios = np.transpose(medians)
    print(f"\nThe median run takes {np.median(own):.1f} s, and the slowest {own.max():.1f} s.")
    for each in ratios:
        print(f"In the geometric mean it is {np.exp(np.log(each).mean()):.2f} times faster.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--judge", action="store_true")
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="runs with this in their names"
    )
    options = parser.parse_args()
    every = requests(markets_folder() or parser.error("set LSV_TEST_DATA"))
    chosen = {name: body for name, body in every.items() if any(text in name for text in options.only)}
    with ExitStack() as stack:
        commits = [None, options.beside] if options.beside else [None]
        compare(chosen, [stack.enter_context(warm(each)) for each in commits], options.seeds, options.judge)
