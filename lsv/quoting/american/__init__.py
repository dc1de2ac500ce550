"""Takes the early exercise premium out of a chain of American prices."""
