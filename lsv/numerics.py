"""Numerical settings."""

from typing import Literal

from pydantic import Field

from lsv.parameters import Parameters

MOST_PATHS = 2**30  # the kernels count in 32 bits


class Numerics(Parameters):
    """Every setting is optional: those left out are chosen from the market and the model."""

    particles: int | None = Field(None, ge=100, le=MOST_PATHS)
    """Particles of the calibration."""
    steps_per_year: int | None = Field(None, ge=1, le=1_000_000)
    """Rows of the leverage a year. A graded grid adds more at short times."""
    time_grid: Literal["graded", "graded_in_time", "uniform"] = "graded"
    """`graded` has shorter rows at short times and through events; `graded_in_time` ignores events."""
    estimator: Literal["exact", "lognormal", "kernel"] = "exact"
    """How E[V | S] is estimated."""
    smoothing: Literal["grid", "none"] = "grid"
    """`grid` integrates each weight over the node's neighbourhood; `none` is the paper's pointwise weight."""
    horizon: float | None = Field(None, gt=0, le=100)
    """End of the leverage grid, in years. By default the last expiry."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The seed of the random numbers. It gives the same result on any number of threads."""
    repricing_paths: int | None = Field(None, ge=0, le=MOST_PATHS)
    """Fresh paths that reprice the quotes; 0 skips the check."""
    tolerance_bp: float | None = Field(None, gt=0)
    """The largest core error that counts as converged, in bp. By default 10, or 1% of the vol if less."""
    market_tolerance: float = Field(0.015, gt=0)
    """The largest market miss that counts as converged, as a share of the quoted vols."""
    max_refinements: int = Field(3, ge=0, le=10)
    """Further calibrations allowed when the first misses the tolerance."""
    backend: Literal["auto", "cuda", "cpu", "numpy"] = "auto"
    """`auto` takes the first of `cuda`, `cpu` and `numpy` that works."""
    pricing_paths: int | None = Field(None, ge=100, le=MOST_PATHS)
    """Paths on which trades are priced. With `pricing_std_error`, the most that may be used."""
    substeps: Literal["auto", "none"] | None = None
    """`auto` divides rows as the model and surface need. It is the default unless steps_per_year is set."""
    draws: Literal["sobol", "plain"] = "sobol"
    """`sobol` fixes the drivers at a few times by scrambled Sobol points. `plain` is all pseudo-random."""
    pricing_std_error: float | None = Field(None, gt=0)
    """Pricing takes as many paths as bring every trade's `std_error` down to this."""


class FilledNumerics(Numerics):
    """A plan's settings, in which none that a run needs is left open."""

    particles: int
    steps_per_year: int
    horizon: float
    repricing_paths: int
    pricing_paths: int
    substeps: Literal["auto", "none"]
