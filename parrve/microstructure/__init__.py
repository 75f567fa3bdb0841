"""Images, tile sets, tilings, quilting, generators and their statistics: arrays in, arrays out."""
