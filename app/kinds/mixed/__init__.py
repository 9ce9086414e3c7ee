"""Devices of several kinds behind one order, one set of bids and one imbalance."""
