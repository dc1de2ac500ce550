"""The `cuda` back end: the kernels' source, compiled by NVRTC and launched through CuPy."""
