"""The Numba kernels. They are compiled once, for all models, and never allocate."""
