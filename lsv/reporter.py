"""The progress, stage timings and budget of one run."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from time import perf_counter
from typing import Any

from gpu_kernels.protocol import ParticleSystem
from lsv.checkpoints import checkpoint, listening
from lsv.diagnostics import Progress

BATCH_PARTICLE_STEPS = 2e6
BATCH_STEPS = 16  # at least, for a device: waiting for it empties its queue
MOST_BATCH_PARTICLE_STEPS = 5e7  # but large steps come in fewer
STEP_OVERHEAD = 5000  # particles that take as long as a step's tables and calls


class Budget:
    """Counts work, in particle-steps. This one has no limit; the server's stops a run by raising."""

    def __init__(self) -> None:
        self.spent = 0.0

    def approve(self, plan: Any) -> None:
        """Sees each calibration's `Plan` before any particle moves."""

    def charge(self, work: float) -> None:
        self.spent += work

    def has_room(self, work: float) -> bool:
        """For work that a run can do without."""
        return True


class Reporter:
    """It is itself the `Progress` of a run within its current stage, and that run shares its budget."""

    def __init__(self, progress: Progress | None, budget: Budget | None = None) -> None:
        self.budget: Budget = budget or (progress.budget if isinstance(progress, Reporter) else Budget())
        self._progress, self._latest = progress, ("", 0.0)
        self.seconds: dict[str, float] = {}
        self.name, self.start, self.end = "", 0.0, 0.0

    def progress(self, stage: str, done: float) -> None:
        self._latest = stage, done
        if self._progress:
            self._progress(stage, done)

    @contextmanager
    def stage(self, name: str, share: float) -> Iterator[None]:
        """Times a stage that takes `share` of the work still to do. Checkpoints repeat the last report."""
        self.name, self.start, self.end = name, self.end, self.end + share * (1 - self.end)
        self.progress(name, self.start)
        began = perf_counter()
        with listening(lambda: self.progress(*self._latest)) if self._progress else nullcontext():
            yield
        self.seconds[name] = self.seconds.get(name, 0.0) + perf_counter() - began

    @contextmanager
    def part(self, number: int, parts: int, advances: bool = True) -> Iterator[None]:
        """Narrows the current stage to one of its equal parts."""
        start, end = self.start, self.end
        self.start, self.end = (start + (end - start) * edge / parts for edge in (number, number + advances))
        self.progress(self.name, self.start)
        yield
        self.start, self.end = start, end

    def __call__(self, stage: str, done: float) -> None:
        self.progress(stage, self.start + (self.end - self.start) * done if self.name else done)

    def steps(self, system: ParticleSystem, count: int, particles: int) -> Iterator[int]:
        """Counts steps, and between batches of them waits for the system, reports, and lets a cancel in."""
        self.budget.charge(count * (particles + STEP_OVERHEAD))
        fewest = min(BATCH_STEPS, MOST_BATCH_PARTICLE_STEPS / particles)
        batch = int(max(BATCH_PARTICLE_STEPS / particles, fewest, 1))
        for step in range(count):
            checkpoint()
            if step and step % batch == 0:
                system.wait()
                self.progress(self.name, self.start + (self.end - self.start) * step / count)
            yield step


class Tally:
    """Shares a reporter's stage out among runs, of which about `expected` are to come."""

    def __init__(self, reporter: Reporter, expected: int) -> None:
        self.reporter, self.expected, self.done = reporter, max(expected, 1), 0

    def next(self) -> AbstractContextManager[None]:
        self.done += 1
        return self.reporter.part(
            min(self.done - 1, self.expected), self.expected + 1, self.done <= self.expected
        )
