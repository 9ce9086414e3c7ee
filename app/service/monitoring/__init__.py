"""Metrics, logs and the alert webhook."""
