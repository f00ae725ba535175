"""Curves of bifurcations of the cycles of flows."""
