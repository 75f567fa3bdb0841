"""The macro-element system of a tiling and its CG solver. The only place that knows PETSc."""
