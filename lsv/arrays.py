"""The array type of the public interface."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
