"""A module a page. None of them reads all of a pool's devices."""
