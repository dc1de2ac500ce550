"""Lays a basket out on a time grid, from its assets' own tables."""

from collections.abc import Sequence

import numpy as np

from gpu_kernels.protocol import BasketDiffusion, Diffusion, pad_rows
from gpu_kernels.tables import ASSET, ASSET_STEP, BASKET, BRIDGED, FACTORS, INDEX_FIELDS, INDEX_STEP
from lsv.arrays import Floats
from lsv.models.base import VarianceModel
from lsv.simulation.correlation import Loadings
from lsv.simulation.grid import for_straight_lines
from lsv.smooth import ramp


def join_assets(
    models: list[VarianceModel],
    diffusions: list[Diffusion],
    index_steps: np.ndarray,
    leverages: list[np.ndarray],
    correlation: Floats,
    loadings: Loadings,
    fx: Sequence[int | None],
    shares: Floats,
    times: Floats,
) -> BasketDiffusion:
    """`shares` has a row for each of `times`. The calibration's own fields are unset."""
    count, dt = len(models), np.diff(times)
    assets, steps = np.zeros(count, ASSET), np.zeros((len(dt), count), ASSET_STEP)
    for i, (model, diffusion) in enumerate(zip(models, diffusions, strict=True)):
        assets["model"][i], steps["step"][:, i] = diffusion.process, diffusion.steps
        assets["spot_axis"][i] = _spot_axis(diffusion.process["rho"])
        assets["variance_correlation"][i] = model.tabulate_for_basket(
            steps[:, i], diffusion.process["rho"], times
        )
        steps["damping"][:, i], steps["coherence"][:, i] = model.step_coherence(diffusion)
        if (own := fx[i]) is not None:
            assets["fx_loads"][i] = _fx_loads(diffusion.process["rho"], correlation[i, own])
    assets["fx"] = [-1 if own is None else own for own in fx]
    assets["is_fx"] = [number in fx for number in range(count)]
    assets["in_turn"] = np.argsort(assets["fx"] >= 0, kind="stable")
    factors = assets["model"]["factors"]
    assets["first_factor"] = np.cumsum(factors) - factors
    assets["first_field"] = INDEX_FIELDS + FACTORS * np.arange(count) + assets["first_factor"]
    assets["base_variance"], assets["identity_variance"] = (
        loadings.base_variances,
        loadings.identity_variances,
    )
    assets["least_mix"], least_variance = loadings.least_mix
    steps["weight"] = shares[1:]
    steps["weight_drift"][:-1] = np.diff(shares[1:], axis=0) / dt[1:, None]

    index = np.zeros(len(dt), INDEX_STEP)
    index["step"] = index_steps
    index["dt"], index["memory"][:-1], elapsed = dt, 1 - ramp(dt[:-1] / dt[1:], 0.0, 0.3), 0.0
    for i in range(1, len(dt)):
        elapsed = dt[i - 1] + index["memory"][i - 1] * elapsed
        index["lag"][i] = min(dt[i] / elapsed / 2, 1.0)
    base = correlation - np.eye(count)
    fields = INDEX_FIELDS + FACTORS * count + factors.sum() + BRIDGED
    typical = np.sqrt(np.sum(base**2) / (count * (count - 1)))
    correlations = loadings.lowest_local_corr, typical, 0.0, loadings.is_local, least_variance
    return BasketDiffusion(
        basket=np.array((count, factors.sum(), fields, *correlations), BASKET),
        assets=assets,
        loadings=loadings.matrix,
        base=base,
        index=index,
        steps=steps,
        factors=np.hstack([diffusion.factors for diffusion in diffusions]),
        leverage=pad_rows(for_straight_lines(np.stack(leverages, axis=1))),
    )


def _spot_axis(rho: np.ndarray) -> Floats:
    axis = np.append(rho["spot"] - (rho["spot"] @ rho["rate"]) * rho["rate"], rho["own"])
    return axis / np.linalg.norm(axis)


def _fx_loads(rho: np.ndarray, correlation: float) -> Floats:
    """An asset's normals meet another spot's driver through the short rate's, and through its own spot's."""
    with_rate = rho["spot"] @ rho["rate"]
    rest = (correlation - with_rate**2) / np.sqrt(1 - with_rate**2)
    return with_rate * np.append(rho["rate"], 0.0) + rest * _spot_axis(rho)
