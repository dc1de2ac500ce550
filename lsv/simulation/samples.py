"""The random numbers of a calibration and of its repricing."""

from gpu_kernels.protocol import Sample
from gpu_kernels.tables import BATCHES
from lsv.numerics import FilledNumerics

FADING = 0.125  # of the particles. Their default number follows the model, and must not make the result jump
SCRAMBLES = 16  # independent parts of a repricing, whose spread gives its standard errors


def calibration_sample(numerics: FilledNumerics, stream: int) -> Sample:
    points = (numerics.particles + 1) // 2 if numerics.draws == "sobol" else 0
    return Sample(numerics.particles, numerics.seed, stream, points, FADING)


def repricing_sample(numerics: FilledNumerics, stream: int) -> Sample:
    """A scramble is a run of whole batches."""
    batch_pairs = -(-numerics.repricing_paths // (2 * BATCHES))
    points = batch_pairs * BATCHES // SCRAMBLES if numerics.draws == "sobol" else 0
    return Sample(numerics.repricing_paths, numerics.seed, stream, points)
