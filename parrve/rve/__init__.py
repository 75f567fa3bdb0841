"""Level I and II statistics and the search over sizes: samples in, decisions out."""
