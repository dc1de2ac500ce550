"""A market as a JSON document: its fields, their checks, and the `Market` that it means."""
