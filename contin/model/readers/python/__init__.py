"""Models given as strings, SymPy expressions or functions."""
