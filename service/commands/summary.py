"""A result as text: its errors by expiry, and its status."""

from collections.abc import Iterator

import numpy as np

from lsv.arrays import Floats
from lsv.results import BasketCalibration, Calibration
from lsv.simulation.vol_errors import BP, Repricing, rms
from service.commands.messages import printable

_HEADINGS = ("years", "quotes", "mean abs", "rms", "max abs", "surface error", "model error", "std error")
_LEGEND = (
    "In bp of vol. mean abs, rms, max abs: model minus market. The other three are rms:\n"
    "surface error: surface minus market; model error: model minus surface; std error: Monte Carlo."
)


def summarise(result: Calibration | BasketCalibration) -> str:
    lines = [printable(result.label), ""] if result.label else []
    if isinstance(result, BasketCalibration):
        for name, asset in result.assets.items():
            lines += [f"{printable(name)}: {asset.status}", *_fit_lines(asset), *_table(asset.repricing), ""]
        lines += (
            ["index"]
            if result.repricing
            else [_LEGEND, "", f"{result.status}: the spots have the given correlation"]
        )
    else:
        lines += _fit_lines(result)
    lines += (
        [*_table(result.repricing), _LEGEND, "", *_verdict(result, result.repricing)]
        if result.repricing
        else []
    )
    run = result.run
    seconds = sum(run.seconds.values())
    lines.append(
        printable(
            f"{result.numerics.particles:,} particles, {run.steps:,} steps, "
            f"{seconds:.2f} s on {run.backend} ({run.device})"
        )
    )
    return "\n".join(lines)


def _verdict(result: Calibration | BasketCalibration, repricing: Repricing) -> Iterator[str]:
    summary, numerics = repricing.summary, result.numerics
    if np.isnan(summary.core_rms_bp):
        yield f"{result.status}: the quotes were not repriced"
    else:
        yield (
            f"{result.status}: core error {_shown(summary.core_rms_bp)} bp (model error "
            f"within three standard deviations); the tolerance is {numerics.tolerance_bp:.3g} bp"
        )
    if np.isfinite(summary.likely_rms_bp):
        yield f"without the repricing's own noise, the core error is about {_shown(summary.likely_rms_bp)} bp"
    if np.isfinite(summary.market_miss):
        yield (
            f"market miss {summary.market_miss:.2%} of the vol (surface outside bid and ask); "
            f"the tolerance is {100 * numerics.market_tolerance:g}%"
        )


def _fit_lines(result: Calibration) -> list[str]:
    if not (fit := result.model_fit) or not result.model:
        return []
    numbers = (
        f"{name} {getattr(result.model, name):.4g} ± {error:.2g}"
        for name, error in fit.std_errors.items()
        if hasattr(result.model, name)
    )
    lines = [
        f"fitted {result.model.type}: {', '.join(numbers) or ', '.join(fit.fitted) or 'all was given'}",
        f"without a leverage it is {_shown(fit.rms_bp)} bp rms from the quotes",
    ]
    for number, target in enumerate(fit.targets):
        lines.append(
            f"target {number if target.id is None else target.id}: mixing {target.mixing:.3f} to "
            f"{target.expiry:.4g} years gives {target.model_price:.5g} "
            f"± {target.std_error:.2g} for {target.price:g}"
        )
    return [*map(printable, lines), ""]


def _table(repricing: Repricing) -> list[str]:
    expiries = repricing.quotes.expiry
    rows = [
        _HEADINGS,
        *(_row(f"{expiry:.4f}", repricing, expiries == expiry) for expiry in np.unique(expiries)),
    ]
    rows.append(_row("all", repricing, np.full(len(expiries), True)))
    widths = [max(9, len(heading) + 2) for heading in _HEADINGS]
    return ["".join(map(str.rjust, row, widths)) for row in rows]


def _row(label: str, repricing: Repricing, chosen: np.ndarray) -> tuple[str, ...]:
    errors: Floats = np.abs(repricing.error_bp[chosen])
    errors = errors[np.isfinite(errors)]
    figures = (
        errors.mean() if errors.size else np.nan,
        rms(errors),
        errors.max() if errors.size else np.nan,
        rms(BP * (repricing.surface_vol - repricing.quotes.vol)[chosen]),
        rms(BP * (repricing.model_vol - repricing.surface_vol)[chosen]),
        rms(repricing.std_error_bp[chosen]),
    )
    return (label, str(chosen.sum()), *map(_shown, figures))


def _shown(basis_points: float) -> str:
    return f"{basis_points:.1f}" if np.isfinite(basis_points) else "-"
