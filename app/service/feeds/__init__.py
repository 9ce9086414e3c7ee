"""The live feeds: which there are, when they run, and what an operator sees of them."""
