"""The market's calendar and its settlement."""
