"""Market files as desks save them, CSV or xlsx, read into a market document."""
