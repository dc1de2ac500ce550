"""A chain of European prices: its curves by put-call parity, and its vols."""
