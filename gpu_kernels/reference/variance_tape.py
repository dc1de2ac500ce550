"""The derivatives of the variance's step: `source/variance_tape.h` in NumPy."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpu_kernels import tables
from gpu_kernels.reference.particles import Move, Particles, draw_heston
from gpu_kernels.reference.spot_tape import AssetPlace
from gpu_kernels.reference.tape import Tape
from gpu_kernels.tables import END_VOL_ROW, FACTORS, LOG_INTEGRAL_ROW, NOISE_ROW, SHIFT_ROW


class Push(NamedTuple):
    row: int
    axis: np.ndarray
    shift: np.ndarray
    own: np.ndarray


def record_variance(
    tape: Tape, place: AssetPlace, particles: Particles, index: int, push: Push, start: np.ndarray, move: Move
) -> None:
    """`start` is the factors before the step."""
    shift, integral, noise = map(tape.common_row, (SHIFT_ROW, LOG_INTEGRAL_ROW, NOISE_ROW))
    step, rho, v = particles.diffusion.steps[index], particles.model["rho"]["spot"], move.variance
    tape.write(shift, [(push.row, push.shift)])
    if particles.model["family"] == tables.HESTON_FAMILY:
        scaled = move.noise - _record_heston(
            tape, place, step["heston"], rho[0], start[0], move, push.axis[0]
        )
        along, terms = rho[2] * push.axis[2], [(noise, 1.0)]
    else:
        _record_lognormal(tape, place, step["lognormal"], particles.diffusion.factors[index], push.axis[:2])
        scaled, along, terms = move.noise, step["lognormal"]["damping"] * rho @ push.axis[:3], []
    by_push = along * np.sqrt(v.integral) * push.shift + v.own_total_vol * push.own
    tape.write(noise, [*terms, (integral, scaled / 2), (push.row, by_push)])

    bend = move.half_slope * v.integral
    by_integral, by_noise = move.variation + bend**2, move.midway * (1 - bend) + move.half_slope * move.noise
    x, variation = place.first_field + tables.SPOT, tape.spare_row(place.number, tables.VARIANCE_ROW)
    tape.write(variation, [(variation, 1.0), (noise, 2 * bend * move.midway), (integral, by_integral)])
    tape.write(x, [(x, 1.0), (noise, by_noise), (integral, -bend - by_integral / 2)])


def _record_heston(
    tape: Tape, place: AssetPlace, s: np.ndarray, rho: float, v: np.ndarray, move: Move, along: float
) -> np.ndarray:
    g = move.normals[0]
    mean, psi, ratio, shock = draw_heston(s, v, g)
    gap, spread, half = 2 - np.minimum(psi, 1.5), np.sqrt(psi), (psi + 1) / 2
    wide = np.sqrt(2 * gap)
    b, hazard = np.sqrt(gap + wide), np.exp(-(g**2) / 2) / (np.sqrt(2 * np.pi) * ndtr(-g))
    by_g, by_spread = np.where(
        psi > 1.5,
        [(ratio > 0) * half * hazard / spread, (ratio > 0) * spread * (ratio / half - 1) - shock],
        [2 * (b + spread * g), spread * (g**2 - 1) + 2 * psi * (shock - g * (1 + wide) / b) / wide]
        / (2 + wide),
    )
    widens = s["spread_slope"] / np.maximum(s["spread_slope"] * v + s["spread_base"], 1e-20) / 2
    widens -= s["decay"] / np.maximum(mean, 1e-15)
    end_by_v = s["decay"] * ratio + mean * spread * widens * (shock + by_spread)
    end_by_shift, share = (
        mean * spread * by_g * along,
        s["end_weight"] / np.maximum(move.variance.integral, 1e-20),
    )
    vol = np.maximum(move.variance.expected_total_vol, 1e-15)
    by_v = widens * by_spread + shock * s["end_weight"] * (1 + s["decay"]) / (2 * vol**2)

    field, shift = place.first_field + FACTORS, tape.common_row(SHIFT_ROW)
    for target, partials in (
        (tape.common_row(LOG_INTEGRAL_ROW), (share * (1 + end_by_v), share * end_by_shift)),
        (tape.common_row(NOISE_ROW), (rho * vol * by_v, rho * vol * by_g * along)),
        (field, (end_by_v, end_by_shift)),
    ):
        tape.write(target, zip((field, shift), partials, strict=True))
    by_end = 0.5 / np.maximum(mean * ratio, 1e-3 * mean + 1e-20)
    tape.write(tape.spare_row(place.number, END_VOL_ROW), [(field, by_end)])
    return rho * vol * shock


def _record_lognormal(
    tape: Tape, place: AssetPlace, s: np.ndarray, factors: np.ndarray, axis: np.ndarray
) -> None:
    first, shift = place.first_field + FACTORS, tape.common_row(SHIFT_ROW)
    rows = range(first, first + len(factors))
    for target, name, scale in (
        (tape.common_row(LOG_INTEGRAL_ROW), "mean", 1.0),
        (tape.spare_row(place.number, END_VOL_ROW), "end", 0.5),
    ):
        partials = scale * np.append(factors[f"{name}_weight"], s[f"{name}_load"] @ axis)
        tape.write(target, zip([*rows, shift], partials.tolist(), strict=True))
    for row, factor in zip(rows, factors, strict=True):
        tape.write(row, [(row, float(factor["decay"])), (shift, float(factor["load"] @ axis))])
