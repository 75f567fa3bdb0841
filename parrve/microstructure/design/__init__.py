"""Making tile sets: by quilting an image, or from a generated material."""
