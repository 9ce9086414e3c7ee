"""What comes from outside: files, the public services' replies, and market documents."""
