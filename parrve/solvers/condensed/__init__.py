"""Tiles and images as macro-elements, by static condensation."""
