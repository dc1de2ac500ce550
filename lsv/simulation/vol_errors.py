"""How far a model's vols lie from the quotes and from the fitted surface."""

from dataclasses import dataclass, field

import numpy as np

from lsv.arrays import BriefRepr, FloatOrNan, Floats
from lsv.market.quotes import Quotes

BP = 1e4
EXCUSED_OUTLIERS = 0.05  # of the core quotes, at most


@dataclass(frozen=True)
class Summary:
    """Errors in basis points of vol, over the quotes that have one; NaN or null if none has."""

    mean_abs_bp: FloatOrNan
    """Model minus market, as are the next two."""
    rms_bp: FloatOrNan
    max_abs_bp: FloatOrNan
    surface_rms_bp: FloatOrNan
    """Fitted surface minus market."""
    model_rms_bp: FloatOrNan
    """Model minus fitted surface."""
    core_rms_bp: FloatOrNan
    """The same within three standard deviations. The status holds it to `tolerance_bp`."""
    market_miss: FloatOrNan = np.nan
    """The fitted surface's rms distance from the core quotes' bids and asks, as a share of their vols.

    Outliers are left out, up to 5% of those quotes. The status holds it to `market_tolerance`.
    """
    step_bias_bp: FloatOrNan = np.nan
    """The rms step bias of the core quotes. The status adds it to `core_rms_bp` in quadrature."""
    particle_noise_bp: FloatOrNan = np.nan
    """The core error that the particles' sampling alone is expected to leave in the leverage."""
    likely_rms_bp: FloatOrNan = np.nan
    """The likely true core error, allowing for the repricing's own noise. The status does not use it."""

    @property
    def counted_bp(self) -> float:
        """What is held to the tolerance: the core error and the step bias, in quadrature."""
        return float(np.hypot(self.core_rms_bp, np.nan_to_num(self.step_bias_bp)))


@dataclass(frozen=True, eq=False, repr=False)
class Repricing(BriefRepr):
    """One entry a quote, in the order given; NaN where a vol cannot be had.

    `core` marks the quotes within three standard deviations of the forward, and `outlier` those that the fit
    set aside. `step_bias_bp` is the estimated error of the repricing's own time step.
    """

    quotes: Quotes
    surface_vol: Floats
    model_vol: Floats
    std_error_bp: Floats
    core: np.ndarray
    outlier: np.ndarray = field(default_factory=lambda: np.array(False))
    step_bias_bp: Floats = field(default_factory=lambda: np.array(np.nan))
    particle_noise_bp: float = np.nan

    def __post_init__(self) -> None:
        for name in ("outlier", "step_bias_bp"):
            object.__setattr__(self, name, np.full(len(self.quotes), getattr(self, name)))

    @property
    def error_bp(self) -> Floats:
        return BP * (self.model_vol - self.quotes.vol)

    @property
    def noise_bp(self) -> float:
        """The rms standard error of the core quotes."""
        return rms(self.std_error_bp[self.core])

    @property
    def core_error_bp(self) -> float:
        return rms(BP * (self.model_vol - self.surface_vol)[self.core])

    @property
    def signal_share(self) -> float:
        """Of the core errors, what is the leverage's own and not the repricing's noise: Wiener's gain.

        The true error's prior variance is what the noise does not explain, and at least the particles' own.
        """
        prior = np.maximum(self.core_error_bp**2 - self.noise_bp**2, self.particle_noise_bp**2)
        return float(prior / (prior + self.noise_bp**2 + 1e-30))

    @property
    def market_misses(self) -> Floats:
        """The fit's distance from each core quote's spread, over its vol; NaN for the worst outliers.

        A quote that the fit cannot price counts as fitted with a vol of 0.
        """
        misses = self.quotes.miss(np.nan_to_num(self.surface_vol)) / self.quotes.vol
        outliers = np.flatnonzero(self.core & self.outlier)
        excused = int(EXCUSED_OUTLIERS * self.core.sum())
        misses[outliers[np.argsort(-misses[outliers])[:excused]]] = np.nan
        return np.where(self.core, misses, np.nan)

    @property
    def summary(self) -> Summary:
        errors = np.abs(self.error_bp[np.isfinite(self.error_bp)])
        model_errors = BP * (self.model_vol - self.surface_vol)
        core_error, share = self.core_error_bp, self.signal_share
        return Summary(
            mean_abs_bp=float(errors.mean()) if errors.size else np.nan,
            rms_bp=rms(errors),
            max_abs_bp=float(errors.max()) if errors.size else np.nan,
            surface_rms_bp=rms(BP * (self.surface_vol - self.quotes.vol)),
            model_rms_bp=rms(model_errors),
            core_rms_bp=core_error,
            market_miss=rms(self.market_misses),
            step_bias_bp=rms(self.step_bias_bp[self.core]),
            particle_noise_bp=self.particle_noise_bp,
            likely_rms_bp=float(np.sqrt((share * core_error) ** 2 + share * self.noise_bp**2)),
        )


def rms(values: Floats) -> float:
    """The root mean square of the finite values; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else np.nan
