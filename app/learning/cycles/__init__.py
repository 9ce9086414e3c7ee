"""Each heat pump's own control, learned from its readings, and its power predicted (Holm 2015)."""
