"""Sample sources, criteria, the effective value and its interval: samples in, decisions out."""
