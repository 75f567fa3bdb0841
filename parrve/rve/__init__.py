"""Sample sources, criteria and their statistics: samples in, decisions out."""
