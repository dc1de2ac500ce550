"""The status of a calibration, and the warnings that explain it."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gpu_kernels.tables import LOG_VARIANCE, POPULATION, RATE_FLOOR, RATE_TERM, VARIANCE_FLOOR
from lsv.calibration.particle_method import LeverageSolution
from lsv.calibration.results import Status
from lsv.diagnostics import Notice, rounded
from lsv.numerics import FilledNumerics, Numerics
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import BP, EXCUSED_OUTLIERS, Repricing, rms

TOLERANCE_BP, TOLERANCE_SHARE = 10.0, 0.01  # the default is the lesser; the share is of the median core vol
PLENTY_OF_PATHS = 100_000
FAR_HORIZON = 2.0  # times the last expiry
EXTREME_LEVERAGE = 50.0
TAIL = 0.00135  # the share of the particles beyond three standard deviations, on one side

# Warnings that account for a model's miss, the most telling first.
CAUSES = {
    "rates_exceed_market_variance": "the rates alone have more variance than the market",
    "correlation_clipped": "no correlation reaches the index's smile",
    "local_vol_spike": "the quotes ask for a spike in local vol, which the paths cannot follow",
    "leverage_capped": "the variance all but vanishes",
    "extreme_leverage": "the model's variance is far below the market's in places",
}


def tolerance_bp(repricing: Repricing, numerics: Numerics) -> float:
    """The caller's, or else the default for these quotes."""
    vols = repricing.quotes.vol[repricing.core]
    by_level = TOLERANCE_SHARE * BP * float(np.median(vols)) if vols.size else np.inf
    return numerics.tolerance_bp or min(TOLERANCE_BP, by_level)


def judge(
    repricing: Repricing,
    numerics: FilledNumerics,
    findings: Sequence[Notice] = (),
    has_vol_of_vol: bool = True,
) -> tuple[Status, list[Notice]]:
    """`findings` are the warnings of the fit and of the particles, among which a miss may have its cause."""
    codes = {finding.code for finding in findings}
    fitted = np.isfinite(repricing.surface_vol)
    due = fitted & (repricing.quotes.expiry <= numerics.horizon * (1 + 1e-9))
    checked = bool(numerics.repricing_paths and due.any())
    notices = list(_about_horizon(repricing.quotes.expiry[fitted].max(initial=0.0), numerics.horizon))
    if numerics.repricing_paths:
        notices += _about_unpriced(repricing, fitted & ~due, due & np.isnan(repricing.model_vol), numerics)
    failures = list(_market_failure(repricing, numerics, codes))
    if checked:
        failures += _model_failure(repricing, due, numerics, codes, has_vol_of_vol)
    if failures:
        return "inaccurate", [*notices, Notice("inaccurate", " ".join(failures))]
    if not checked:
        return "unchecked", notices
    return "converged", [*notices, *_about_other_errors(repricing, tolerance_bp(repricing, numerics))]


def _market_failure(repricing: Repricing, numerics: FilledNumerics, codes: Collection[str]) -> Iterator[str]:
    misses = repricing.market_misses
    if not rms(misses) > numerics.market_tolerance:
        return
    worst, counted = int(np.nanargmax(misses)), np.isfinite(misses)
    if (unfitted := counted & np.isnan(repricing.surface_vol)).any():
        cause = f"{unfitted.sum()} core quotes could not be fitted at all; another warning says why."
    elif repricing.outlier[worst]:
        cause = f"Only {EXCUSED_OUTLIERS:.0%} of the core quotes may be left out as outliers: check those."
    elif conflicts := sorted(code for code in codes if code.endswith("_arbitrage")):
        cause = f"No model of one spot can meet quotes that hold arbitrage: see {', '.join(conflicts)}."
    else:
        cause = "No arbitrage was found in the quotes, but the fit's smooth, bounded local vol falls short."
    yield (
        f"The fitted surface misses the market by {rms(misses):.2%} of the vol rms, above the "
        f"market_tolerance of {100 * numerics.market_tolerance:g}%; the worst is {misses[worst]:.1%} at "
        f"{_place(repricing, worst)}. {cause}"
    )


def _model_failure(
    repricing: Repricing,
    due: np.ndarray,
    numerics: FilledNumerics,
    codes: Collection[str],
    has_vol_of_vol: bool,
) -> Iterator[str]:
    tolerance = tolerance_bp(repricing, numerics)
    miss, noise = repricing.summary.core_rms_bp, repricing.noise_bp
    # With this many paths the market would have given every core quote a price, so the model is at fault.
    lost = (due & repricing.core & np.isnan(repricing.model_vol)).any()
    if miss > tolerance:
        errors = np.where(repricing.core, BP * np.abs(repricing.model_vol - repricing.surface_vol), np.nan)
        worst = int(np.nanargmax(errors))
        yield (
            f"The model is {rounded(miss)} bp rms from the fitted surface, above the tolerance of "
            f"{tolerance:.3g} bp; the worst is {errors[worst]:.1f} bp at "
            f"{_place(repricing, worst)}."
        )
        if noise > 0.6 * miss:
            yield f"Most of it is the repricing's own noise ({rounded(noise, 2)} bp): raise repricing_paths."
        else:
            yield _model_cause(codes, has_vol_of_vol)
    elif repricing.summary.counted_bp > tolerance:
        yield (
            f"The model is {rounded(miss)} bp rms from the fitted surface, but the repricing's own time "
            f"step may hide {rounded(repricing.summary.step_bias_bp)} bp more, so the tolerance of "
            f"{tolerance:.3g} bp is not confirmed. Raise numerics.steps_per_year, "
            "with substeps auto."
        )
    elif np.isnan(miss) or (lost and numerics.repricing_paths >= PLENTY_OF_PATHS):
        yield (
            "Quotes within three standard deviations of the forward are absent or have no model vol, so the "
            "fit is not confirmed. Add such quotes, or raise repricing_paths."
        )
        if lost and numerics.repricing_paths >= PLENTY_OF_PATHS:
            yield _model_cause(codes, has_vol_of_vol)


def _model_cause(codes: Collection[str], has_vol_of_vol: bool) -> str:
    if code := next((code for code in CAUSES if code in codes), None):
        return f"The likely cause is that {CAUSES[code]}: see {code}."
    coarse = (
        "the numerics are too coarse for this surface (raise particles and steps_per_year, with substeps "
        "auto, and allow max_refinements)"
    )
    if not has_vol_of_vol:
        return f"The likely cause is that {coarse}."
    return f"Either {coarse}, or the vol of vol is too high for any leverage (lower nu, xi or mixing)."


def _about_horizon(last_expiry: float, horizon: float) -> Iterator[Notice]:
    if horizon > FAR_HORIZON * last_expiry > 0:
        yield Notice(
            "far_horizon",
            f"The horizon of {horizon:g} is {rounded(horizon / last_expiry)} times the last expiry, "
            f"{last_expiry:.4g}. Beyond that the local vol is extrapolated, and no quote checks it.",
        )


def _about_unpriced(
    repricing: Repricing, late: np.ndarray, unpriced: np.ndarray, numerics: FilledNumerics
) -> Iterator[Notice]:
    if late.any():
        message = f"{late.sum()} quotes expire after the horizon of {numerics.horizon:g} and are not priced."
        yield Notice("beyond_horizon", message)
    if unpriced.any():
        yield Notice(
            "unpriced_quotes",
            f"{unpriced.sum()} quotes have no model vol, as too few paths end in the money; the first is at "
            f"{_place(repricing, int(np.argmax(unpriced)))}. More numerics.repricing_paths reach further.",
        )


def _about_other_errors(repricing: Repricing, tolerance: float) -> Iterator[Notice]:
    """Errors that do not decide the status."""
    summary, wings = repricing.summary, ~repricing.core
    if summary.model_rms_bp > tolerance:
        noise = rms(repricing.std_error_bp[wings])
        is_noise = BP * rms((repricing.model_vol - repricing.surface_vol)[wings]) < 3 * noise
        yield Notice(
            "wing_errors",
            f"Over all quotes the model is {summary.model_rms_bp:.1f} bp rms from the surface, against "
            f"{summary.core_rms_bp:.1f} bp within three standard deviations. The far wings' standard errors "
            f"are {noise:.1f} bp rms. "
            + (
                "Few paths reach them; more particles and repricing_paths narrow the errors."
                if is_noise
                else "So the miss is real; raise particles and steps_per_year, with substeps auto."
            ),
            None if is_noise else "warning",
        )
    if summary.surface_rms_bp > tolerance:
        yield Notice(
            "surface_errors",
            f"The arbitrage-free surface is {summary.surface_rms_bp:.1f} bp rms from the quoted vols. Its "
            "market_miss, which allows for spreads and outliers, is within the tolerance.",
        )


def _place(repricing: Repricing, row: int) -> str:
    return f"expiry {repricing.quotes.expiry[row]:.4g}, strike {repricing.quotes.strike[row]:.6g}"


def leverage_notices(calibrated: LeverageSolution, grid: Grid, spot: float) -> list[Notice]:
    """Says where the leverage is extreme, or had to be bounded."""
    records, notices = calibrated.records, []
    rate_floored = records[:, RATE_TERM] > (1 - RATE_FLOOR) * calibrated.local_variance[:, ::2]
    if where := extent(rate_floored & populated(records), records, grid):
        message = (
            f"Rate volatility alone exceeds the market's local variance {where}. No leverage can fit "
            "there, and it was set near zero. Lower a rate's sigma or raise its kappa, lower "
            "short_rate.rho_spot, or raise any foreign_rate.rho_spot."
        )
        notices.append(Notice("rates_exceed_market_variance", message))
    if where := extent(records[:, LOG_VARIANCE] < np.log(VARIANCE_FLOOR) + 0.01, records, grid):
        message = (
            f"The variance has all but vanished {where}, and the leverage was capped. Lower the vol of vol."
        )
        notices.append(Notice("leverage_capped", message))
    reached = np.where(populated(records), grid.values[:, ::2], 0.0)
    reached[0, np.argmin(np.abs(grid.strikes[0, ::2] - spot))] = grid(0.0, spot)
    if reached.max() > EXTREME_LEVERAGE:
        row, node = np.unravel_index(np.argmax(reached), reached.shape)
        message = (
            f"The leverage reaches {rounded(reached.max())} at t = {grid.times[row]:.3g} and strike "
            f"{grid.strikes[row, 2 * node]:.6g}, as the model's variance there is far below the market's. A "
            "pricer needs a very fine grid to follow it. Bring v0, theta or xi0 nearer the market's "
            "variance, or lower the vol of vol."
        )
        notices.append(Notice("extreme_leverage", message))
    return notices


def populated(records: np.ndarray, tail: float = TAIL) -> np.ndarray:
    """The estimation nodes that have over this share of the particles on each side."""
    shares = particle_shares(records)
    return (np.cumsum(shares, axis=1) > tail) & (np.cumsum(shares[:, ::-1], axis=1)[:, ::-1] > tail)


def particle_shares(records: np.ndarray) -> np.ndarray:
    """The share of the particles at each row's estimation nodes; the first row has no record."""
    return records[:, POPULATION] / np.maximum(records[:, POPULATION].sum(axis=1, keepdims=True), 1e-30)


def extent(hit: np.ndarray, records: np.ndarray, grid: Grid) -> str:
    """Where `hit`, one flag for each estimation node, is set; empty if nowhere."""
    if not hit.any():
        return ""
    times, places = grid.times[hit.any(axis=1)], grid.strikes[:, ::2][hit]
    share = np.max(np.sum(particle_shares(records) * hit, axis=1))
    return (
        f"from t = {times[0]:.3g} to {times[-1]:.3g}, at strikes from {places.min():.6g} to "
        f"{places.max():.6g} (up to {100 * share:.3g}% of the particles)"
    )
