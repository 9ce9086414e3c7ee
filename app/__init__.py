"""heatpool: an open virtual power plant for heat pumps and water heaters."""
