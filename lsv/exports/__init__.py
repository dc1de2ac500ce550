"""A result in other programs' forms: CSV tables and a QuantLib surface."""
