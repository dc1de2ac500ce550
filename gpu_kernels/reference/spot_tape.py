"""The derivatives of the spot's step: `source/spot_tape.h` in NumPy."""

import numpy as np

from gpu_kernels import axis
from gpu_kernels.reference.particles import Move, Particles
from gpu_kernels.reference.tape import Tape
from gpu_kernels.tables import NODES, READINGS, VARIANCE_ROW


def record_spot(
    tape: Tape,
    place: tuple[int, int, int],
    particles: Particles,
    step: np.ndarray,
    row: np.ndarray,
    move: Move,
) -> None:
    """`place` is an `AssetPlace`, and `row` the leverage's."""
    (number, spot, input_row), v, nodes = place, move.variance, step["nodes"]
    s, tau, noise = v.expected_total_vol, v.integral, move.noise
    stdev = move.leverage * s
    places = axis.position(nodes, np.array([move.start, move.centre + stdev, move.centre - stdev]), NODES)
    rises = np.diff(row)[places.astype(np.intp)] * (places > 0) * (places < NODES - 1)
    here, above, below = rises / axis.spacing(nodes, places)
    readings = range(tape.first_spare, tape.first_spare + READINGS)
    for reading, node in zip(readings, places, strict=True):
        tape.read_input(input_row, node, reading)

    by_level, by_slope = tau * move.midway, tau * (move.midway * noise + move.half_slope * tau)
    variation = tape.spare_row(number, VARIANCE_ROW)
    for target, level, slope in (
        (variation, 2 * by_level, 2 * by_slope),
        (spot, noise - by_level, noise**2 - tau - by_slope),
    ):
        by_above, by_below = (level / 4 + side * slope / (4 * np.maximum(s, 1e-15)) for side in (1, -1))
        up, down = by_above * above, by_below * below
        by_here = level / 2 + s * (up - down - stdev * (up + down))
        by_x = (target == spot) + by_here * here + up + down
        tape.write(target, zip([*readings, spot], (by_here, by_above, by_below, by_x), strict=True))
    if particles.model["rates"] > 1:
        rate, field = step["foreign"]["rate"], int(particles.model["fields"]) - 1
        drift = step["foreign"]["drift_load"] / (2 * np.sqrt(np.maximum(move.variation, 1e-30)))
        slope, kept = -float(rate["integral_slope"]), 1 - float(rate["reversion"])
        tape.write(spot, [(spot, 1.0), (field, slope), (variation, rate["integral_load"] * drift)])
        tape.write(field, [(field, kept), (variation, -rate["load"] * drift)])
