"""The numerical kernels. Numba compiles them once, for all models; see `compiling`."""
