"""Probabilistic FlexOffers (Albano et al. 2022): simulated bounds, and the offer cut from them."""
