"""The time grid, series, telemetry and command types, settings and errors."""
