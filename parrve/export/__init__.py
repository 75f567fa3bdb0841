"""Tables, images, fields and tile sets, as files for other programs."""
