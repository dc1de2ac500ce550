"""Monte Carlo on a calibrated model: the values of trades, and paths for the user's own payoffs."""
