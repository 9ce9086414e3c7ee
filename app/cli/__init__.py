"""The `heatpool` command."""
