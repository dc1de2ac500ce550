"""Measurements of accuracy, speed and robustness. Run each as `python -m benchmarks.NAME`."""
