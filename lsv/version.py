"""Stated here, so that a checkout which was never installed knows it too."""

VERSION = "0.3.0"
