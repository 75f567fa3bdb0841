"""From a sample to its apparent tensors. The only place that knows PETSc."""
