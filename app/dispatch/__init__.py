"""From a power reference to a command for each device."""
