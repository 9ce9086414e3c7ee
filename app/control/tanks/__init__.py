"""The kinds that store heat in tanks: their model and their planning problem."""
