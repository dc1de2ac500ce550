"""Baskets: a local correlation that reprices the index, between assets that each keep their own law."""
