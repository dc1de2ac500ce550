"""What every route shares: access, bodies, compression, errors and the request log."""
