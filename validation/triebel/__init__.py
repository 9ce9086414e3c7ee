"""The parts of `validation/triebel_2017.py`."""
