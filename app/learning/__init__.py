"""What is fitted from telemetry and history."""
