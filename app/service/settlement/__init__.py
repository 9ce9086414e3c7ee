"""The books: energy, cost, delivery and the estimated saving."""
