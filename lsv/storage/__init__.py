"""Results as JSON replies and saved files, of this release and of earlier ones."""
