"""The operator's console: pages drawn on the server, under /console."""
