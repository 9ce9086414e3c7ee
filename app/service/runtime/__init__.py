"""What every use case runs on: settings, the clock, the database, locks and workers."""
