"""A router a subject. A route checks the role, calls one use case and shapes the reply."""
