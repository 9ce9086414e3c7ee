"""Readers and clients for outside data: files, public price and weather services, and market documents."""
