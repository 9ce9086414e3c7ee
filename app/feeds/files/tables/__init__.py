"""Prices and weather in tables, as CSV or xlsx: the services' exports, and any plain table."""
