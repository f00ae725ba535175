"""Homoclinic and heteroclinic orbits, and the loops that they form."""
