"""The language of scripts: its syntax, and its compiler to expressions."""
