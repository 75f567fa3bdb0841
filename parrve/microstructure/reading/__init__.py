"""Users' images, tile sets and tilings, from their files."""
