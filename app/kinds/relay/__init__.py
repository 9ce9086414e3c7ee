"""On/off heat pumps behind a relay, which store heat in the house (Biegel et al. 2013; Holm 2015)."""
