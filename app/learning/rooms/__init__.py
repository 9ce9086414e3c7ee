"""Each room's temperature between readings, and whether its thermometer can be believed."""
