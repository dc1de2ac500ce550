"""A `SmileKernel`, as `source/cpu/smiles.cpp` has it."""

import numpy as np
from scipy.special import ndtr

from gpu_kernels.smiles import SmileTables

BLOCK = 512  # paths, whose arrays stay in the cache


def price_smile(tables: SmileTables, normals: np.ndarray, log_strikes: np.ndarray) -> np.ndarray:
    normals = np.moveaxis(normals, 3, 1).reshape(-1, *normals.shape[1:3])
    with np.errstate(all="ignore"):  # a search steps back from a model that overflows
        blocks = [_moments(tables, normals[first : first + BLOCK]) for first in range(0, len(normals), BLOCK)]
        (log_forward, variance), moves = (moments := np.concatenate(blocks, axis=-1))[0], moments[1:]
        forward = np.exp(log_forward)
        forward /= forward.mean()
        k, total_vol = log_strikes[:, None], np.sqrt(variance + 1e-14)
        side, d1 = np.where(k < 0, -1.0, 1.0), (np.log(forward + 1e-300) - k) / total_vol + total_vol / 2
        received = side * forward * ndtr(side * d1)
        paid = side * np.exp(k) * ndtr(side * (d1 - total_vol))
        by_log_forward = received - received.mean(axis=1, keepdims=True) * forward
        by_variance = np.exp(-d1 * d1 / 2) * forward / (np.sqrt(8 * np.pi) * total_vol)
        effects = np.hstack([by_log_forward, by_variance]) @ moves.reshape(len(moves), -1).T
        return np.column_stack([np.sum(received - paid, axis=1), effects]) / len(normals)


def _moments(tables: SmileTables, normals: np.ndarray) -> np.ndarray:
    """Rows × 2 × paths: the moments, the effect of each change, and the derivatives by each level."""
    (models, steps), paths = tables.level.shape, len(normals)
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    convolutions = (tables.loads[:, lags] * (lags >= 0)[..., None]).reshape(models, steps, -1)
    log_vols = convolutions @ normals.reshape(paths, -1).T + tables.level[..., None]
    vol = np.exp(log_vols[0])[:, None]
    terms = np.concatenate([vol * normals.transpose(1, 2, 0), vol, vol * vol], axis=1)
    moments = np.tensordot(tables.weights, terms, ((1, 3), (0, 1)))
    by_level = (tables.weights[0] * np.append(np.ones(terms.shape[1] - 1), 2.0)) @ terms
    moments[1:] += np.einsum("sip,msp->mip", by_level, log_vols[1:])
    return np.concatenate([moments, by_level])
