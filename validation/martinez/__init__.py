"""The parts of the validation against Martínez Gómez 2015."""
