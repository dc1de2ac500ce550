"""Durable jobs: their records, their store and what runs them."""
