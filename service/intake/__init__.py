"""From the bytes a client sent to requests within the limits. This runs in child processes only."""
