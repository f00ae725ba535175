"""What the problems share whose unknowns are a point: equilibria, cycles of maps, their curves."""
