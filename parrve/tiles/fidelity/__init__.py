"""How faithful a tile set is to its source."""
