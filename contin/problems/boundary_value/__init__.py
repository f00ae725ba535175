"""What the problems share whose unknowns are an orbit: cycles of flows, and their curves."""
