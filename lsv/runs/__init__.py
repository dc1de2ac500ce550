"""A calibration and a pricing from start to end, and what they will cost."""
