"""Simulated hardware: houses, heat pumps, tanks and gateways."""
