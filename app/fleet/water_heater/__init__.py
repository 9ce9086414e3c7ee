"""Electric water heaters (Martínez Gómez 2015, chapters 2 and 3)."""
