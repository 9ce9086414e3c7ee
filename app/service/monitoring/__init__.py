"""Alerts and their webhook, metrics, and logs."""
