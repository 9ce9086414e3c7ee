"""What the API and the console show of a pool or a device. Nothing here writes."""
