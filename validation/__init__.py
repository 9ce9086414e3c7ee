"""Scripts that set our figures beside those of the papers, and the reference code that they need."""
