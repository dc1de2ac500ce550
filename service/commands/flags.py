"""Flags that stand for fields of `FileOptions` and of a request.

Importing those classes takes a second, so help has its own list; a test keeps the two in step.
"""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NamedTuple


def number(text: str) -> float:
    """0.04, or 4%."""
    value = float(text.removesuffix("%"))
    if not math.isfinite(value):
        raise ValueError(text)
    return float(f"{value / 100:.15g}") if text.endswith("%") else value


def integer(text: str) -> int:
    """100000, or 1e5."""
    if text.isdigit():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


class Flag(NamedTuple):
    """`kind` converts the text, or lists the choices. `path` is the field that it sets."""

    path: str
    kind: Callable[[str], object] | tuple[str, ...]
    help: str


def spelling(name: str) -> str:
    return "--" + name.replace("_", "-")


def _group(prefix: str, **flags: tuple[Callable[[str], object] | tuple[str, ...], str]) -> dict[str, Flag]:
    return {name: Flag(prefix + name, kind, text) for name, (kind, text) in flags.items()}


MARKET = _group(
    "market.",
    spot=(number, "the spot"),
    as_of=(str, "date of the quotes, as 2025-10-06; needed where expiries are dates"),
    rate=(number, "flat continuous rate, as 0.04 or 4%; for FX, the domestic rate"),
    dividend_yield=(number, "flat continuous yield; for FX, the foreign rate"),
)
FILE = _group(
    "",
    vol_unit=(("decimal", "percent"), "whether a vol of 20% is written 0.2 or 20"),
    rate_unit=(("decimal", "percent"), "whether the file writes a rate of 4% as 0.04 or 4"),
    time_unit=(("years", "months", "weeks", "days"), "unit of expiries that are bare numbers"),
    strike_axis=(
        ("strike", "moneyness", "forward_moneyness", "log_moneyness"),
        "K, K/spot, K/forward or log(K/forward)",
    ),
    expiries_in=(("rows", "columns"), "whether a matrix has a row or a column for each expiry"),
    date_order=(("day_first", "month_first"), "how to read 01/02/2026"),
    decimal_mark=(("point", "comma"), "how to read 1,250 and 1.250"),
    encoding=(str, "text encoding, such as cp1251"),
    sheet=(str, "name of the workbook's sheet"),
    layout=(("long", "chain"), "use the vols (long) or the prices (chain) of a table that has both"),
    columns=(str, "headers that are not recognised, as expiry=Fixing,vol=Marked"),
    symbol=(str, "ticker or option root to keep, such as SPXW"),
    exercise=(("european", "american"), "exercise style of an option chain"),
)
FX = _group(
    "",
    delta=(("spot", "forward"), "kind of delta"),
    premium_adjusted=(boolean, "whether deltas are premium-adjusted; alone it means true"),
    atm=(("delta_neutral", "forward"), "the at-the-money strike"),
    strangle=(("smile", "market"), "whether butterflies are smile or market (broker) strangles"),
    forward_delta_after=(str, "tenor beyond which deltas are forward deltas, such as 1Y"),
    forward_atm_after=(str, "tenor beyond which the at-the-money strike is the forward"),
)

MODEL_PARAMETERS = {
    "heston": "v0 kappa theta xi rho [mixing]",
    "rough_bergomi": "nu hurst rho [beta] [xi0]",
    "bergomi_2f": "nu theta kappa_x kappa_y rho_sx rho_sy rho_xy [xi0]",
    "bergomi_1f": "nu kappa rho [xi0]",
    "local_vol": "",
}
MODEL = {"model": Flag("model.type", tuple(MODEL_PARAMETERS), "the variance model")} | _group(
    "model.",
    v0=(number, "initial variance: 0.04 is a vol of 20%"),
    kappa=(number, "speed of mean reversion"),
    theta=(number, "Heston's long-run variance, or the weight of Bergomi's factor Y"),
    xi=(number, "volatility of variance"),
    rho=(number, "correlation of spot and variance"),
    mixing=(number, "multiplies xi: 0 is local volatility, 1 the whole model"),
    nu=(number, "volatility of log variance: 2 is 200%"),
    hurst=(number, "roughness H"),
    beta=(number, "damping of the rough kernel"),
    xi0=(number, "flat forward variance; by default it is taken from the surface"),
    kappa_x=(number, "mean reversion of the factor X"),
    kappa_y=(number, "mean reversion of the factor Y"),
    rho_sx=(number, "correlation of the spot and X"),
    rho_sy=(number, "correlation of the spot and Y"),
    rho_xy=(number, "correlation of X and Y"),
)
SHORT_RATE = {
    "short_rate": Flag("short_rate.type", ("hull_white", "vasicek"), "make the short rate stochastic"),
    "rate_kappa": Flag("short_rate.kappa", number, "its speed of mean reversion"),
    "rate_sigma": Flag("short_rate.sigma", number, "its normal volatility: 0.01 is 100 bp"),
    "rate_rho": Flag("short_rate.rho_spot", number, "its correlation with the spot"),
    "r0": Flag("short_rate.r0", number, "Vasicek's initial rate"),
}
NUMERICS = _group(
    "numerics.",
    particles=(integer, "particles of the calibration"),
    steps_per_year=(integer, "time steps a year"),
    time_grid=(("graded", "uniform"), "a graded grid adds steps at short times"),
    estimator=(("exact", "lognormal", "kernel"), "how E[V | S] is estimated"),
    smoothing=(("grid", "none"), "none is the paper's pointwise weight"),
    horizon=(number, "end of the leverage grid in years; by default the last expiry"),
    seed=(integer, "one seed gives one answer"),
    repricing_paths=(integer, "fresh paths that reprice the quotes; 0 skips the check"),
    tolerance_bp=(number, "largest rms error against the fitted surface that counts as converged"),
    max_refinements=(integer, "further rounds allowed when the first misses the tolerance"),
    backend=(("auto", "cuda", "cpu", "numpy"), "auto takes the first that works"),
)


def model_usage() -> str:
    """A line for each model, with its flags."""
    lines = []
    for model, parameters in MODEL_PARAMETERS.items():
        names = [f"[{spelling(p[1:-1])}]" if p.startswith("[") else spelling(p) for p in parameters.split()]
        lines.append(" ".join([f"--model {model:<13}", *names]).rstrip())
    return "\n".join(lines)
