"""Steering water heaters by the energy that each one holds."""
