import os

# Tests run side by side, and BLAS threads that spin would starve the kernels'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
