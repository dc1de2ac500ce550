import os

# Tests run side by side, and BLAS threads that spin would starve the kernels'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:  # every core is busy, so the kernels' threads would spin too
    os.environ.setdefault("LSV_THREADS", "1")
# The default. Importing a pricer from `benchmarks` would otherwise turn the cache off.
os.environ.setdefault("LSV_SURFACE_CACHE_MB", "16")


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that no core waits for the last of them."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)
