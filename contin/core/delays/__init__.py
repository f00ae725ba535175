"""Kernels for delay equations: characteristic roots, and cycles with their multipliers."""
