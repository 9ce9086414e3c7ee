"""Electric water heaters that take a shift of their set point (Martínez Gómez 2015)."""
