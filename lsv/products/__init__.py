"""Trades as users write them, their scripts, and their past. Nothing here knows of a model."""
