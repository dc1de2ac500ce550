"""Processes that calibrate and parse, here or on a cluster, and the queue in front of them."""
