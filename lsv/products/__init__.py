"""Trades as users write them, and their payoffs. Nothing here knows of a model."""
