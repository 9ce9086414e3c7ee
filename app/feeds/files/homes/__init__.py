"""Files about homes: device lists, past readings and one house's record."""
