"""Pools and their devices, from enrolment to erasure."""
