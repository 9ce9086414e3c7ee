"""Who may do what: keys, console sessions and the audit log."""
