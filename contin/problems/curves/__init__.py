"""Curves of bifurcations in two parameters. Each wraps the problem of the bifurcating solution."""
