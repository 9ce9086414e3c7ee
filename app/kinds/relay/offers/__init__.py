"""FlexOffers for a house and for a pool, from the fitted houses and their present state."""
