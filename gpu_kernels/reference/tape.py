"""Recording and sweeping back: `source/tape.h` in NumPy."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpu_kernels.tables import COMMON_ROWS, ENTRY, ROW, SPARE_ROWS, Kind

Terms = Iterable[tuple[int, Any]]
"""Rows, and the partial derivatives by them. One that is a Python float is the same on every path."""


class Tape:
    def __init__(self, first_spare: int) -> None:
        self.is_on, self.first_spare = False, first_spare
        self.entries: list[tuple[int, int, int, float]] = []
        self.values: list[Any] = []

    def note(self, kind: int, target: int, value: Any = None, factor: float = 0.0) -> None:
        self.entries.append((kind, int(target), len(self.values), factor))
        if value is not None:
            self.values.append(np.array(value, np.float32))

    def write(self, row: int, terms: Terms = (), kind: int = Kind.RESULT, value: Any = None) -> None:
        for source, partial in terms:
            if type(partial) is float:
                self.note(Kind.FIXED_TERM, source, factor=partial)
            else:
                self.note(Kind.TERM, source, partial)
        self.note(kind, row, value)

    def read_input(self, input_row: int, node: Any, row: int) -> None:
        self.note(Kind.NODE_TERM, input_row, node)
        self.write(row)

    def common_row(self, which: int) -> int:
        return self.first_spare + which

    def spare_row(self, underlying: int, which: int) -> int:
        return self.first_spare + COMMON_ROWS + underlying * SPARE_ROWS + which

    def listed(self) -> np.ndarray:
        return np.array([(Kind.NEW_STOP, len(self.entries) + 1, len(self.values), 0.0), *self.entries], ENTRY)


def sweep_back(
    entries: np.ndarray, values: list[Any], adjoints: np.ndarray, seeds: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """`adjoints` is rows × sweeps × paths. Returns the cells of `Sweep.pull_back`."""
    sweeps, paths = adjoints.shape[1:]
    cells, offsets = np.zeros((sweeps, int(span["rows"]), ROW, 2)), ROW * np.arange(sweeps)[:, None]
    first, first_value, carried = int(span["first_entry"]), int(span["first_value"]), np.zeros(0)
    for kind, target, number, factor in entries[first : first + int(span["entries"])].tolist()[::-1]:
        if kind in (Kind.NODE_TERM, Kind.WEIGHT, Kind.WEIGHT_SLOPE):
            node = np.broadcast_to(values[number - first_value], paths)
            left = node.astype(np.intp)
        match kind:
            case Kind.TERM:
                adjoints[target] += values[number - first_value] * carried
            case Kind.FIXED_TERM:
                adjoints[target] += factor * carried
            case Kind.NODE_TERM:
                for side, share in enumerate((left + 1 - node, node - left)):
                    sums = np.bincount((offsets + left).ravel(), (share * carried).ravel(), sweeps * ROW)
                    cells[:, target - span["first_row"], :, side] += sums.reshape(sweeps, ROW)
            case Kind.RESULT:
                carried, adjoints[target] = adjoints[target].copy(), 0.0
            case Kind.OUTPUT:
                carried = seeds[:, target, None]
            case Kind.WEIGHT | Kind.WEIGHT_SLOPE:
                here, carried = seeds[:, target + left], seeds[:, target + left + 1] - seeds[:, target + left]
                carried = here + (node - left) * carried if kind == Kind.WEIGHT else carried
    return cells
