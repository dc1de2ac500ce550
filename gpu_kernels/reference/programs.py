"""The interpreter of payoff programs: `source/programs.h` in NumPy. Its arithmetic takes scalars too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.tables import Op


def step_up(x: Any, half_width: Any) -> Any:
    sharp = np.heaviside(x, 1)
    if not np.any(half_width):
        return sharp
    s = np.clip(0.5 + 0.5 * x / half_width, 0, 1)
    return np.where(half_width > 0, s**3 * (10 + s * (6 * s - 15)), sharp)


def both(a: Any, b: Any) -> Any:
    return np.where(a == 0, a, np.minimum(a, b))[()]


def blend(weight: Any, yes: Any, no: Any) -> Any:
    mixed = weight * yes + (1 - weight) * no
    if np.isfinite(mixed).all():
        return mixed
    nearer = np.where(
        np.isnan(weight), weight, np.where(weight < np.where(np.isfinite(yes), 0.4, 0.6), no, yes)
    )
    return np.where(np.isfinite(mixed), mixed, nearer)[()]


ARITHMETIC: dict[int, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.MINIMUM: np.minimum,
    Op.MAXIMUM: np.maximum,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.STEP_UP: step_up,
    Op.BOTH: both,
    Op.BLEND: blend,
}
OPERANDS: dict[int, int] = {Op.EXP: 1, Op.LOG: 1, Op.SQRT: 1, Op.BLEND: 3}  # the others have two


def run_programs(program: PathProgram, stop: int, rows: np.ndarray, emit: Callable[[int, Any], None]) -> None:
    held: dict[int, Any] = {}
    for first, end, first_constant in program.calls[
        slice(*program.stops["first_call"][stop : stop + 2])
    ].tolist():
        constants = program.constants[first_constant:]
        for code, to, a, b, c in program.operations[first:end].tolist():
            match code:
                case Op.CONSTANT:
                    held[to] = constants[b]
                case Op.READ:
                    held[to] = rows[int(constants[b])].copy()
                case Op.LEVEL_OF:
                    held[to] = constants[c] * np.exp(rows[int(constants[b])])
                case Op.DISCOUNT:
                    held[to] = constants[b] * np.exp(
                        rows[tables.LOG_DISCOUNT] - constants[c] * rows[tables.RATE]
                    )
                case Op.WRITE:
                    rows[int(constants[b])] = held[a]
                case Op.EMIT:
                    emit(int(constants[b]), held[a])
                case _:
                    held[to] = ARITHMETIC[code](*(held[i] for i in (a, b, c)[: OPERANDS.get(code, 2)]))
