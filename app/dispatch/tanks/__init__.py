"""The dispatcher of devices that keep tanks warm, and whose thermostats a signal can lift."""
