"""From a solved leverage and its repricing to the result that the user gets."""

from dataclasses import replace
from typing import cast

import numpy as np

from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.calibration.defect_correction import repricing_times
from lsv.calibration.particle_method import LeverageSolution
from lsv.calibration.problem import LeverageProblem
from lsv.calibration.results import Calibration, Run
from lsv.calibration.step_bias import about_fine_steps
from lsv.calibration.verdict import judge, leverage_notices, tolerance_bp, with_tolerance
from lsv.diagnostics import Notice
from lsv.models import LocalVol, Model
from lsv.numerics import Numerics
from lsv.reporter import Reporter
from lsv.simulation.grid import Grid
from lsv.simulation.slices import Slices
from lsv.simulation.vol_errors import Repricing
from lsv.version import VERSION

DISPLAY_ROWS = 40


def assemble(
    problem: LeverageProblem,
    solution: LeverageSolution,
    correction: Floats | None,
    repricing: Repricing,
    numerics: Numerics,
    run: Run,
    notices: tuple[Notice, ...] = (),
) -> Calibration:
    market, slices, pure = problem.market, problem.slices, problem.grid(solution.leverage)
    # The pure process moves only the part of the spot above the dividends still to come.
    exposure = 1 - market.floor(slices.middles[:, None]) / pure.strikes
    shown = np.append(
        pure.horizon * np.linspace(0, 1, DISPLAY_ROWS, endpoint=False) ** 2, problem.surface.breaks
    )
    rows = np.unique(np.searchsorted(pure.times, shown, "right") - 1)
    local_vol = (
        problem.surface.local_vol(slices.middles[rows, None], slices.nodes[rows, ::2]) * exposure[rows, ::2]
    )
    findings = (*leverage_notices(solution, pure, market.spot), *market.notices, *problem.surface.notices)
    status, verdict = judge(repricing, numerics, findings, not isinstance(problem.model, LocalVol))
    verdict += about_fine_steps(
        repricing, repricing_times(slices, run.refinements), tolerance_bp(repricing, numerics)
    )
    return Calibration(
        status=status,
        warnings=(*verdict, *findings, *notices),
        leverage=replace(pure, values=pure.values * exposure),
        local_vol=Grid(pure.times[rows], pure.horizon, pure.strikes[rows, ::2], local_vol),
        repricing=repricing,
        model=cast(Model, problem.model) if problem.model.runs_on_kernels else None,
        short_rate=problem.short_rate,
        numerics=with_tolerance(numerics, repricing),
        curves=problem.curves(),
        run=run,
        dynamics=replace(problem.with_leverage(solution.leverage), correction=correction),
    )


def describe_run(backend: Backend, slices: Slices, refinements: int, reporter: Reporter) -> Run:
    rows, substeps = len(slices.middles), len(slices.calibration_times) - 1
    return Run(VERSION, backend.name, backend.device, rows, refinements, reporter.seconds, substeps)
