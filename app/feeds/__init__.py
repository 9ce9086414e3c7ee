"""Price and weather files."""
