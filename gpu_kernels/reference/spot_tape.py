"""The derivatives of the spot's step: `source/spot_tape.h` in NumPy."""

from typing import NamedTuple

import numpy as np

from gpu_kernels import axis
from gpu_kernels.reference.particles import Move, Particles
from gpu_kernels.reference.tape import Tape
from gpu_kernels.tables import NODES, READINGS, SLOPE_ROW, SPOT, VARIANCE_ROW


class AssetPlace(NamedTuple):
    number: int
    first_field: int
    row: int


def read_table(row: np.ndarray, nodes: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node of each x, and the row's slope there."""
    places = axis.position(nodes, x, NODES)
    rises = np.diff(row)[places.astype(np.intp)] * (places > 0) * (places < NODES - 1)
    return places, rises / axis.spacing(nodes, places)


def record_spot(
    tape: Tape,
    place: AssetPlace,
    particles: Particles,
    step: np.ndarray,
    row: np.ndarray,
    move: Move,
) -> None:
    """`row` is the leverage's."""
    spot, v = place.first_field + SPOT, move.variance
    s, tau, noise = v.expected_total_vol, v.integral, move.noise
    stdev = move.leverage * s
    points = np.array([move.start, move.centre + stdev, move.centre - stdev])
    places, (here, above, below) = read_table(row, step["nodes"], points)
    readings = list(map(tape.common_row, range(READINGS)))
    for reading, node in zip(readings, places, strict=True):
        tape.read_input(place.row, node, reading)

    by_level, by_slope = tau * move.midway, tau * (move.midway * noise + move.half_slope * tau)
    variation = tape.spare_row(place.number, VARIANCE_ROW)
    for target, level, slope in (
        (variation, 2 * by_level, 2 * by_slope),
        (spot, noise - by_level, noise**2 - tau - by_slope),
    ):
        by_above, by_below = (level / 4 + side * slope / (4 * np.maximum(s, 1e-15)) for side in (1, -1))
        up, down = by_above * above, by_below * below
        by_here = level / 2 + s * (up - down - stdev * (up + down))
        by_x = (target == spot) + by_here * here + up + down
        tape.write(target, zip([*readings, spot], (by_here, by_above, by_below, by_x), strict=True))
    by_rise = tau / (2 * np.maximum(s, 1e-15) * np.maximum(move.variation, 1e-20))
    tape.write(tape.spare_row(place.number, SLOPE_ROW), [(readings[1], by_rise), (readings[2], -by_rise)])
    if particles.model["rates"] > 1:
        rate, field = step["foreign"]["rate"], int(particles.model["fields"]) - 1
        drift = step["foreign"]["drift_load"] / (2 * np.sqrt(np.maximum(move.variation, 1e-30)))
        slope, kept = -float(rate["integral_slope"]), 1 - float(rate["reversion"])
        tape.write(spot, [(spot, 1.0), (field, slope), (variation, rate["integral_load"] * drift)])
        tape.write(field, [(field, kept), (variation, -rate["load"] * drift)])
