"""Readers of the files and replies that people and services supply."""
