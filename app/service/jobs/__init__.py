"""The controller's jobs, and an operator's overrides of them."""
