"""What an operator uploads: prices, weather and past readings."""
