"""Lays a model out on a time grid: models reach the kernels as tables, not as code."""

import numpy as np

from gpu_kernels.protocol import Diffusion
from gpu_kernels.tables import DYNAMICS, FACTOR, HESTON_FAMILY, STEP
from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.models.correlations import Drivers, Loads, factorise
from lsv.models.custom import ProcessStepper, VarianceProcess, initial_variance
from lsv.models.gaussian import fill_rate_steps
from lsv.models.heston import fill_heston_steps
from lsv.models.kernels import ExponentialKernel, Kernel, RoughKernel, two_factor_kernel
from lsv.models.lognormal import average_forward_variance, fill_lognormal_steps
from lsv.models.rates import ShortRate
from lsv.models.variance import Bergomi1F, Bergomi2F, Heston, LocalVol, Model, RoughBergomi

AnyModel = Model | VarianceProcess


def build_diffusion(model: AnyModel, short_rate: ShortRate | None, times: Floats) -> tuple[Diffusion, Floats]:
    """The tables, with their axes still to be set, and E[V] over each step."""
    loads = driver_loads(model, short_rate)
    dynamics, steps = np.zeros((), DYNAMICS), np.zeros(len(times) - 1, STEP)
    rotation = np.eye(len(loads.variance))
    if isinstance(model, VarianceProcess):
        rotation = _rotation(loads)
    spot, rate = _in_slots(loads.spot, rotation), _in_slots(loads.rate, rotation)
    dynamics["rho"] = spot[:3], spot[3], rate[:3]
    dynamics["normals"] = 4 if short_rate or len(rotation) > 1 else 2
    if short_rate:
        dynamics["has_rates"] = True
        fill_rate_steps(steps["rate"], short_rate, times)

    factors, stepper = np.zeros((len(steps), 1), FACTOR), None
    if isinstance(model, VarianceProcess):
        level, stepper = (
            np.full(len(steps), initial_variance(model)),
            ProcessStepper(model, rotation, spot, times),
        )
    elif isinstance(model, Heston):
        dynamics["family"], dynamics["start"] = HESTON_FAMILY, model.v0
        level = fill_heston_steps(steps["heston"], model, times)
    else:
        xi0 = 1.0 if isinstance(model, LocalVol) else model.xi0
        assert xi0 is not None, "the default forward variance is filled in from the surface beforehand"
        level = average_forward_variance(xi0, times)
        factors = fill_lognormal_steps(steps["lognormal"], log_variance_kernel(model), level, spot[:3], times)
    dynamics["factors"] = factors.shape[1]
    return Diffusion(dynamics, steps, factors, stepper), level


def driver_loads(model: AnyModel, short_rate: ShortRate | None) -> Loads:
    """Raises `InputError` if the correlations cannot hold together."""
    match model:
        case LocalVol():
            drivers = Drivers(np.eye(0), np.zeros(0), "no variance driver")
        case Heston() | Bergomi1F() | RoughBergomi():
            drivers = Drivers(np.eye(1), np.array([model.rho]), f"model.rho = {model.rho:g}")
        case Bergomi2F():
            named = ", ".join(
                f"model.{name} = {getattr(model, name):g}" for name in ("rho_sx", "rho_sy", "rho_xy")
            )
            among = np.array([[1.0, model.rho_xy], [model.rho_xy, 1.0]])
            drivers = Drivers(among, np.array([model.rho_sx, model.rho_sy]), named)
        case VarianceProcess():
            with_spot = np.array(model.spot_correlations, dtype=float)
            if with_spot.ndim != 1 or not with_spot.size or not np.isfinite(with_spot).all():
                raise InputError(
                    "model", f"spot_correlations is {with_spot}; give one number for each driver"
                )
            drivers = Drivers(np.eye(len(with_spot)), with_spot, f"spot_correlations = {with_spot.tolist()}")
        case _:
            raise InputError(
                "model", f"{model!r} is neither a model such as lsv.Heston nor a VarianceProcess"
            )
    return factorise(drivers, short_rate)


def log_variance_kernel(model: LocalVol | Bergomi1F | Bergomi2F | RoughBergomi) -> Kernel:
    match model:
        case LocalVol():
            return ExponentialKernel(np.zeros(0), np.zeros((0, 2)))
        case Bergomi1F():
            return ExponentialKernel(np.array([model.kappa]), np.array([[model.nu, 0.0]]))
        case Bergomi2F():
            return two_factor_kernel(model, driver_loads(model, None).variance)
        case RoughBergomi():
            return RoughKernel(model)


def _rotation(loads: Loads) -> Floats:
    """Axes on which the spot loads on the first variance normal alone, and the rate on the first two."""
    count = len(loads.variance)
    return np.linalg.qr(np.column_stack([loads.spot[:count], loads.rate[:count]]), mode="complete")[0]


def _in_slots(loads: Floats, rotation: Floats) -> Floats:
    """The kernels always have two variance normals, then the rate's and the spot's own."""
    count = len(rotation)
    return np.concatenate([np.append(loads[:count] @ rotation, [0.0, 0.0])[:2], loads[count:]])
