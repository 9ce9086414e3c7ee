"""Optimisation in Pyomo, solved by HiGHS."""
