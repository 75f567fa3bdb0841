"""S2, χ, chords, and how faithful a tile set is by them."""
