"""What gateways send and fetch: readings and schedules."""
