"""Gradients of pricing's paths by the leverage, in bounded memory. `source/tape.h` describes the tape."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gpu_kernels.paths import PathProgram
from gpu_kernels.tables import COMMON_ROWS, NODES, RECORDING, SPAN, SPARE_ROWS, Kind

ENTRIES_A_STOP = 64  # a first guess


def recording(
    first_stop: int, end_stop: int, first_path: int = 0, entries: int = 0, values: int = 0
) -> np.ndarray:
    return np.array((first_stop, end_stop, first_path, entries, values), RECORDING)


class Layout:
    """A program's entries, and where each stop's begin. `list_entries` runs one path under a `Recording`."""

    def __init__(self, program: PathProgram, list_entries: Callable[[np.ndarray], np.ndarray]) -> None:
        self.stops, self.inputs = program.stop_count, len(program.tracked)
        self.adjoints = program.rows + COMMON_ROWS + SPARE_ROWS * self.inputs
        entries = list_entries(recording(0, self.stops, entries=ENTRIES_A_STOP * self.stops))
        if (needed := int(entries["target"][0])) > len(entries):
            entries = list_entries(recording(0, self.stops, entries=needed))
        self.entries = entries = entries[:needed]
        starts = np.flatnonzero(entries["kind"] == Kind.NEW_STOP)[1:]
        self.first_entries, self.first_values = np.append(starts, needed), entries["value"][[*starts, 0]]
        is_node = entries["kind"] == Kind.NODE_TERM
        self.lowest_rows = np.minimum.reduceat(np.where(is_node, entries["target"], 2**30), starts)
        self.highest_rows = np.maximum.reduceat(np.where(is_node, entries["target"], -(2**30)), starts)

    def room(self, wanted: int) -> int:
        """For a path's values: no more than they are, and enough for any one stop."""
        return int(np.clip(wanted, np.diff(self.first_values).max(), self.first_values[-1]))


class Sweep(ABC):
    """Takes some paths back from their last stop, once for each row of the seeds.

    The tape has `room` for so many values of a path. Where that is too few, the paths are run again from time
    0 for each stretch of stops, which their counter-based draws allow.
    """

    def __init__(self, layout: Layout, room: int) -> None:
        self.layout, self.room = layout, layout.room(room)
        self.recorded = self.end = layout.stops

    def back_to(self, stop: int, seeds: np.ndarray, gradient: np.ndarray) -> None:
        """Through that stop's programs and its step. `seeds` are by the slots of the stops on the way.

        It adds to `gradient`, which is sweeps × rows × `NODES`. The rows of the underlyings come first, from
        the last, and then the tables'.
        """
        layout, seeds = self.layout, np.ascontiguousarray(seeds, np.float32)
        while self.end > stop:
            if self.recorded == self.end:
                wanted = layout.first_values[self.end] - self.room
                self.recorded = int(np.searchsorted(layout.first_values, wanted))
                self.record(self.recorded, self.end)
            first = max(stop, self.recorded)
            low, high = (
                layout.lowest_rows[first : self.end].min(),
                layout.highest_rows[first : self.end].max() + 1,
            )
            start, end = layout.first_entries[[first, self.end]]
            sizes = layout.first_values[self.recorded], self.room, layout.adjoints, seeds.shape[1]
            cells = self.pull_back(np.array((start, end - start, low, high - low, *sizes), SPAN), seeds)
            rows = gradient[:, layout.inputs + low : layout.inputs + high]
            rows += cells[..., :NODES, 0]
            rows[..., 1:] += cells[..., : NODES - 1, 1]
            self.end = first

    @property
    def is_fresh(self) -> bool:
        """Whether the adjoints are still to be cleared."""
        return self.end == self.layout.stops

    @abstractmethod
    def record(self, first_stop: int, end_stop: int) -> None: ...

    @abstractmethod
    def pull_back(self, span: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Sweeps × the span's rows × `ROW` cells × what goes to a cell's left node and to its right."""
