"""Particle steps, weight reductions and payoff sums, on three back ends."""
