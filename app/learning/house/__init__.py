"""A grey-box thermal model for each house (Albano et al. 2022), and the flags of a changed house."""
