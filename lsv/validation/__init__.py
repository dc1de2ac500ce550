"""The field types of every document, and errors in the terms of a request."""
