"""Clients of the public services for prices and weather. They keep no state."""
