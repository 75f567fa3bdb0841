"""Tile sets and their assembly, design and fidelity: arrays in, arrays out."""
