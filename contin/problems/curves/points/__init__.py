"""Curves of bifurcations of equilibria, and of the cycles of maps."""
