"""Routes, jobs, workers, metrics, the command line and the page."""
