"""The interpreter of payoff programs: `source/programs.h` in NumPy. Its arithmetic takes scalars too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.reference.tape import Tape
from gpu_kernels.tables import Kind, Op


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


def ramp_slope(x: Any, half_width: Any) -> Any:
    s = np.clip(0.5 + 0.5 * x / half_width, 0, 1)
    return np.where(half_width > 0, 15 * (s * (1 - s)) ** 2 / half_width, 0)


PARTIALS: dict[int, Callable[..., tuple[Any, ...]]] = {
    Op.ADD: lambda a, b: (1.0, 1.0),
    Op.SUBTRACT: lambda a, b: (1.0, -1.0),
    Op.MULTIPLY: lambda a, b: (b, a),
    Op.DIVIDE: lambda a, b: (1 / b, -a / b / b),
    Op.MINIMUM: lambda a, b: (a <= b, a > b),
    Op.MAXIMUM: lambda a, b: (a >= b, a < b),
    Op.EXP: lambda a: (np.exp(a),),
    Op.LOG: lambda a: (1 / a,),
    Op.SQRT: lambda a: (0.5 / np.sqrt(a),),
    Op.STEP_UP: lambda a, b: (ramp_slope(a, b),),
    Op.BOTH: lambda a, b: (a <= b, a > b),
}


def run_programs(
    program: PathProgram, stop: int, rows: np.ndarray, emit: Callable[[int, Any], None], tape: Tape
) -> None:
    held: dict[int, Any] = {}
    for first, end, first_constant in program.calls[
        slice(*program.stops["first_call"][stop : stop + 2])
    ].tolist():
        constants = program.constants[first_constant:]
        for code, to, a, b, c in program.operations[first:end].tolist():
            if tape.is_on:
                _record(tape, program.first_temporary, (code, to, a, b, c), constants, rows, held)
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
                case _ if code != Op.WEIGH:
                    held[to] = ARITHMETIC[code](*(held[i] for i in (a, b, c)[: OPERANDS.get(code, 2)]))


def _record(
    tape: Tape,
    first: int,
    line: tuple[int, ...],
    constants: np.ndarray,
    rows: np.ndarray,
    held: dict[int, Any],
) -> None:
    """`first` is the row of the first temporary."""
    code, to, a, b, c = line
    match code:
        case Op.CONSTANT | Op.DISCOUNT:
            tape.write(first + to)
        case Op.READ:
            tape.write(first + to, [(int(constants[b]), 1.0)])
        case Op.LEVEL_OF:
            tape.write(first + to, [(int(constants[b]), constants[c] * np.exp(rows[int(constants[b])]))])
        case Op.WRITE | Op.EMIT:
            tape.write(int(constants[b]), [(first + a, 1.0)], Kind.OUTPUT if code == Op.EMIT else Kind.RESULT)
        case Op.WEIGH:
            node = np.clip(held[b], 0, tables.NODES - 1)
            tape.write(int(held[c]), [(first + a, 1.0)], Kind.WEIGHT, node)
            tape.write(int(held[c]), [(first + b, held[a] * (node == held[b]))], Kind.WEIGHT_SLOPE, node)
        case Op.BLEND:
            weight = np.nan_to_num(held[a])
            step = np.where(weight * (1 - weight) > 0, held[b] - held[c], 0)
            tape.write(first + to, [(first + a, step), (first + b, weight), (first + c, 1 - weight)])
        case _:
            operands = (a, b, c)[: OPERANDS.get(code, 2)]
            partials = PARTIALS[code](*(held[each] for each in operands))
            finite = (x if type(x) is float else np.where(np.isfinite(x), x, 0) for x in partials)
            tape.write(first + to, zip((first + each for each in operands), finite, strict=False))
