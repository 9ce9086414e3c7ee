"""Parse one cell of a table as a number, a time or a unit."""
