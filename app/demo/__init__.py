"""The simulated fleet over HTTP, and the demo that runs it beside a service."""
