"""The `numpy` back end: the readable reference for the kernels, and the fallback without a compiler."""
