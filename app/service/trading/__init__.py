"""Orders, bids, activations and FlexOffers, and the link to the balance responsible party."""
