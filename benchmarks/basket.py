"""The cost of a basket from 5 to 50 assets. Run it alone: `python -m benchmarks.basket`."""

from itertools import cycle, islice
from typing import Any

import numpy as np

from benchmarks.measure import measure_alone
from benchmarks.table import header, row
from schemas.examples import load_example


def basket_of(count: int) -> dict[str, Any]:
    """The shipped example's five assets, repeated, with about the same index vol."""
    example = load_example("basket")
    assets = [
        asset | {"name": f"{asset['name']} {number}", "weight": asset["weight"] * 5 / count}
        for number, asset in enumerate(islice(cycle(example["assets"]), count))
    ]
    correlation = np.where(np.eye(count), 1.0, (0.55 * count - 1) / (count - 1))
    numerics = {"particles": 50_000, "repricing_paths": 50_000, "max_refinements": 0, "backend": "cpu"}
    return example | {"assets": assets, "correlation": correlation.tolist(), "numerics": numerics}


if __name__ == "__main__":
    header(
        "Assets",
        "Steps",
        "Seconds",
        "Surfaces",
        "Calibration",
        "Repricing",
        "Seconds an asset",
        "Peak MB",
        "Status",
    )
    for count in (5, 10, 20, 50):
        found = measure_alone(basket_of(count))
        seconds = (found.seconds, *found.stages.values(), found.seconds / count)
        row(count, found.steps, *(f"{value:.2f}" for value in seconds), f"{found.peak_mb:.0f}", found.status)
