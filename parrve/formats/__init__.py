"""Users' images, tile sets and tables, text encodings and safe writes: files in, arrays out."""
