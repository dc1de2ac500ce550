"""Calibration of local-stochastic volatility models."""
