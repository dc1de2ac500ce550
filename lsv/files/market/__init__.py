"""From a table with a row for each quote to the market's expiries, strikes, curves and surface."""
