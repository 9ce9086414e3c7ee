"""The `water-heater` kind of pool."""
