"""Physics and dimension, materials, elements, apparent tensors, classical bounds and constants. All pure."""
