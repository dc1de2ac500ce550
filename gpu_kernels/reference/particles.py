"""Particles and their step: `source/variance.h` and `source/spot.h`, which give the formulas, in NumPy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from gpu_kernels import axis
from gpu_kernels.protocol import Diffusion, Sample, VarianceMove
from gpu_kernels.reference.bridge import Bridge
from gpu_kernels.reference.random import draw_normals, draw_unpaired
from gpu_kernels.tables import HESTON_FAMILY, NODES


@dataclass(frozen=True, eq=False)
class Move:
    """One step. `conditional_stdev` is that of the new x, given every normal but the spot's own."""

    normals: np.ndarray
    variance: VarianceMove
    growth: np.ndarray
    start: np.ndarray
    leverage: np.ndarray
    conditional_stdev: np.ndarray
    variation: np.ndarray
    half_slope: np.ndarray
    foreign_growth: np.ndarray | float
    centre: np.ndarray
    noise: np.ndarray
    midway: np.ndarray


class Particles:
    def __init__(self, diffusion: Diffusion, sample: Sample, paired: bool = True) -> None:
        self.diffusion, self.sample, self.draw_normals = (
            diffusion,
            sample,
            draw_normals if paired else draw_unpaired,
        )
        self.model = diffusion.process
        self.spot_loads = np.append(self.model["rho"]["spot"], self.model["rho"]["own"])
        self.bridge = Bridge(sample, self.spot_loads, int(self.model["normals"]), paired)
        self.x, self.rate, self.foreign_rate, self.log_discount = np.zeros((4, sample.particles), np.float32)
        if diffusion.python_variance:
            self.factors = diffusion.python_variance.start(sample.particles)
        else:
            self.factors = np.zeros((self.model["factors"], sample.particles), np.float32)
            self.factors[:1] = self.model["start"]

    def draw(self, index: int) -> np.ndarray:
        draw = int(self.diffusion.steps["draw"][index])
        extra = self.diffusion.python_variance.extra_normals if self.diffusion.python_variance else 0
        blocks = [self.draw_normals(self.sample, draw, 1 + block) for block in range(-(-extra // 4))]
        normals = self.draw_normals(self.sample, draw, 0, int(self.model["normals"]))
        normals = self.bridge.steer(self.diffusion.steps["bridge"][index], normals)
        if self.model["pair_shares_spot"]:
            normals[:4, 1::2] -= 2 * np.outer(self.spot_loads, self.spot_loads @ normals[:4, 1::2])
        return np.vstack([normals, *blocks])[: len(normals) + extra]

    def move(self, index: int, leverage: np.ndarray, normals: np.ndarray) -> Move:
        variance, rate = self.move_variance(index, normals), self.move_rate(index, normals)
        return self.move_spot(index, leverage, normals, variance, rate)

    def move_variance(self, index: int, normals: np.ndarray) -> VarianceMove:
        step = self.diffusion.steps[index]
        if self.diffusion.python_variance:
            self.factors, variance = self.diffusion.python_variance.move(self.factors, index, normals)
            return variance
        if self.model["family"] == HESTON_FAMILY:
            return self._move_heston(step["heston"], normals)
        return self._move_lognormal(step["lognormal"], self.diffusion.factors[index], normals)

    def move_spot(
        self, index: int, leverage: np.ndarray, normals: np.ndarray, variance: VarianceMove, rate: np.ndarray
    ) -> Move:
        """And then any foreign rate. `rate` is as `move_rate` returns it."""
        step, (growth, expected_growth) = self.diffusion.steps[index], rate
        row, start = leverage[step["row"]], self.x
        here = interpolate(row, step["nodes"], start)
        stdev = here * variance.expected_total_vol
        centre = start + expected_growth - stdev**2 / 2
        above, below = (interpolate(row, step["nodes"], x) for x in (centre + stdev, centre - stdev))
        level = here / 2 + (above + below) / 4
        half_slope = (above - below) / (4 * np.maximum(variance.expected_total_vol, 1e-15))
        noise = variance.driven + variance.own_total_vol * normals[3]
        midway = level + half_slope * noise
        martingale = midway * noise - half_slope * variance.integral
        variation = variance.integral * (midway**2 + half_slope**2 * variance.integral)
        self.x = start + growth + martingale - variation / 2
        conditional_stdev = variance.own_total_vol * (level + 2 * half_slope * variance.driven)
        foreign_growth: np.ndarray | float = 0.0
        if self.model["rates"] > 1:
            s = step["foreign"]
            g = s["loads"] @ normals[:5] - s["drift_load"] * np.sqrt(variation)
            self.foreign_rate, foreign_growth = _move_factor(s["rate"], self.foreign_rate, g)
            conditional_stdev -= s["rate"]["integral_load"] * s["loads"][3]
            self.x -= foreign_growth
        own = start, here, conditional_stdev, variation, half_slope, foreign_growth, centre, noise, midway
        return Move(normals, variance, growth, *own)

    def move_rate(self, index: int, normals: np.ndarray) -> np.ndarray:
        """The two members of a `RateMove`."""
        step = self.diffusion.steps[index]
        expected = _expected_integral(step["rate"], self.rate)
        expected -= _expected_integral(step["foreign"]["rate"], self.foreign_rate)
        self.rate, growth = _move_factor(step["rate"], self.rate, self.model["rho"]["rate"] @ normals[:3])
        self.log_discount = self.log_discount - growth
        return np.array([growth, expected])

    def _move_heston(self, s: np.ndarray, normals: np.ndarray) -> VarianceMove:
        v, g, rho = self.factors[0], normals[0], self.model["rho"]
        mean, _, ratio, shock = draw_heston(s, v, g)
        end = mean * ratio
        self.factors = end[None]
        integral = s["end_weight"] * (v + end) + s["integral_base"]
        expected = np.sqrt(s["end_weight"] * (v + mean) + s["integral_base"])
        driven = rho["spot"][0] * expected * shock + rho["spot"][2] * np.sqrt(integral) * normals[2]
        response = rho["spot"][0] * s["xi"] * s["end_weight"]
        return VarianceMove(
            integral, expected, driven, rho["own"] * np.sqrt(integral), end * s["inverse_mean"], response
        )

    def _move_lognormal(self, s: np.ndarray, factors: np.ndarray, normals: np.ndarray) -> VarianceMove:
        g = normals[:2]
        past_mean = s["mean_level"] + factors["mean_weight"] @ self.factors
        past_end = s["end_level"] + factors["end_weight"] @ self.factors
        self.factors = factors["decay"][:, None] * self.factors + factors["load"] @ g
        total_vol = np.exp((past_mean + s["mean_load"] @ g) / 2)
        expected = np.exp((past_mean + s["mean_load"] @ s["mean_load"] / 2) / 2)
        return VarianceMove(
            integral=total_vol**2,
            expected_total_vol=expected,
            driven=s["damping"] * total_vol * (self.model["rho"]["spot"] @ normals[:3] - s["skew"]),
            own_total_vol=s["own_share"] * total_vol,
            end=np.exp(past_end + s["end_load"] @ g),
            response=2 * s["skew"] * expected,
        )


def draw_heston(s: np.ndarray, v: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
    """The members of a `HestonDraw`."""
    mean = s["decay"] * v + s["inflow"]
    psi = s["xi"] ** 2 * (s["spread_slope"] * v + s["spread_base"]) / np.maximum(mean**2, 1e-30)
    gap = 2 - np.minimum(psi, 1.5)
    b, spread = np.sqrt(gap + np.sqrt(2 * gap)), np.sqrt(psi)
    shifted = b + spread * g
    ratio, shock = shifted**2 / (b**2 + psi), (g * (b + shifted) - spread) / (b**2 + psi)
    tail = psi > 1.5
    half = (psi[tail] + 1) / 2
    ratio[tail] = half * np.maximum(-np.log(half) - log_ndtr(-g[tail]), 0)
    shock[tail] = (ratio[tail] - 1) / spread[tail]
    return mean, psi, ratio, shock


def _expected_integral(s: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return s["integral_slope"] * factor + s["integral_base"]


def _move_factor(s: np.ndarray, factor: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rate's new factor, and its integral less the forward rate's."""
    moved = factor + (s["load"] * g - s["reversion"] * factor)
    return moved, _expected_integral(s, factor) + s["integral_load"] * g


def interpolate(row: np.ndarray, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    node = axis.position(nodes, x, NODES)
    left = np.floor(node)
    index = left.astype(np.intp)
    return row[index] + (node - left) * np.diff(row)[index]
