"""Scenarios and Greeks: shift the market, calibrate again, and price on the same random numbers."""
