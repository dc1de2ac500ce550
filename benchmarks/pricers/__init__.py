"""Pricers that share no code with the product, to judge its leverage by."""
