"""Curves, quotes and the fit of a local volatility to them."""
