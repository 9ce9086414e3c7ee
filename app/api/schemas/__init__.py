"""Bodies in and out, a file a subject."""
