"""Where the leverage nodes go: over the range that the market's own law of the spot reaches."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.axis import make_axes
from lsv.arrays import Floats
from lsv.simulation.quantiles import SpotQuantiles

WIDTH = 4.0  # total vols from the forward, at which the nodes' spacing has grown fourfold
WIDEST = 60.0  # in log-moneyness: beyond it, single precision cannot hold the spot


@dataclass(frozen=True, eq=False)
class NodeLayout:
    """The range and central width of the spot's law, as smooth functions of time.

    Nodes move with the law, so E[V | S] changes slowly at a given node number. That is what lets the
    corrector extrapolate it to the middle of the next step.
    """

    log_times: Floats
    shapes: Floats

    @classmethod
    def around(cls, law: SpotQuantiles) -> "NodeLayout":
        times, total_vol = law.times, law.total_vol(law.times)
        reaches = np.minimum(np.array([-law.lowest, law.highest]) + total_vol**2 / 2, WIDEST)
        return cls(np.log(times), np.log(np.array([*reaches, WIDTH * total_vol]) / np.sqrt(times)))

    def variance(self, t: Floats) -> Floats:
        """Roughly, of the log spot."""
        return t * (np.exp(np.interp(np.log(t), self.log_times, self.shapes[2])) / WIDTH) ** 2

    def axes(self, t: Floats, count: int) -> np.ndarray:
        down, up, width = (
            np.sqrt(t) * np.exp(np.interp(np.log(t), self.log_times, shape)) for shape in self.shapes
        )
        return make_axes(-down, up, width, count)
