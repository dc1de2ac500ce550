"""The `cpu` back end: the kernels' source, vectorised and threaded by the system's C++ compiler."""
