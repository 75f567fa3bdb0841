"""parrve: the size of a representative volume element, by Wang tiles."""
