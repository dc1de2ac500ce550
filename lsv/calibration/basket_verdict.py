"""A basket's status and warnings."""

from collections.abc import Iterable, Iterator

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.local_correlation import CorrelationSolution
from lsv.calibration.results import AssetResult, Status
from lsv.calibration.verdict import extent, populated
from lsv.diagnostics import Notice
from lsv.simulation.grid import Grid
from lsv.simulation.slices import Slices

NEAR_TAIL = 0.023  # the share of the particles beyond two standard deviations, on one side


def clipping_notices(solution: CorrelationSolution, grid: Grid, quoted: tuple[float, float]) -> list[Notice]:
    """The far wings are extrapolation, and a bound met only there gets a milder warning."""
    wanted, excess = solution.wanted[:, ::2], np.abs(solution.wanted - solution.values)[:, ::2]
    strikes = grid.strikes[:, ::2]
    is_quoted = (strikes >= quoted[0]) & (strikes <= quoted[1])
    core = populated(solution.records, NEAR_TAIL) | populated(solution.records) & is_quoted
    hit = excess > 1e-6
    if where := extent(hit & core, solution.records, grid):
        row, node = np.unravel_index(np.argmax(excess * core), excess.shape)
        remedy = (
            "lower the index's vols or raise the assets'"
            if wanted[row, node] > 0
            else "raise the index's vols or lower the assets'"
        )
        message = (
            f"The index smile is out of reach {where}, and the local correlation was clipped to "
            f"[{solution.lowest:.3g}, 1]. "
            f"At worst, at t = {grid.times[row]:.3g} and strike {strikes[row, node]:.6g}, it needed "
            f"{wanted[row, node]:.3g}, which is {excess[row, node]:.3g} too far; {remedy} there."
        )
        return [Notice("correlation_clipped", message)]
    if where := extent(hit, solution.records, grid):
        message = f"In the far wings the local correlation is held at a bound, {where}."
        return [Notice("correlation_wing_bound", message)]
    return []


def about_correlation(
    solution: CorrelationSolution, slices: Slices, correlation: Floats, first_expiry: float
) -> Notice:
    """The mean over pairs of assets, at the index's forward, averaged over time."""
    given = correlation[~np.eye(len(correlation), dtype=bool)].mean()
    a = np.array([np.interp(0.0, *row) for row in zip(slices.nodes, solution.values, strict=True)])
    integral = np.cumsum(((1 - np.abs(a)) * given + np.maximum(a, 0.0)) * np.diff(slices.times))
    ends = np.unique(np.minimum([first_expiry, np.inf], slices.times[-1]))
    means = (f"{np.interp(t, slices.times[1:], integral) / t:.2f} up to {t:.3g} years" for t in ends)
    return Notice(
        "correlation_in_effect",
        f"The index smile sets the spots' correlation. At the money it averages {' and '.join(means)}, where "
        f"`correlation` averages {given:.2f}. To keep the given one, leave out index_surface.",
    )


def worst_status(statuses: Iterable[Status]) -> Status:
    order: list[Status] = ["converged", "unchecked", "inaccurate"]
    return max(statuses, key=order.index)


def asset_notices(assets: dict[str, AssetResult]) -> Iterator[Notice]:
    def listed(what: str, names: list[str]) -> str:
        return f"These assets {what}: {', '.join(names)}. Each asset's own warnings say why."

    missed = [name for name, result in assets.items() if result.status == "inaccurate"]
    noted = [name for name, result in assets.items() if result.warnings and name not in missed]
    warned = [name for name in noted if any(each.level == "warning" for each in assets[name].warnings)]
    if missed:
        yield Notice("inaccurate_assets", listed("are inaccurate", missed))
    if warned:
        yield Notice("asset_warnings", listed("have warnings", warned))
    elif noted:
        yield Notice("asset_warnings", listed("have notes", noted), "note")
