"""Labels, segmentation, S2, χ, chords and percolation: arrays in, arrays out."""
