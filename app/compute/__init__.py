"""Spreads pure functions over local processes or a Dask cluster."""
