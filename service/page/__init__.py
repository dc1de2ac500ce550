"""The browser page and the API's interactive documentation."""
