"""Pseudo-arclength continuation, whatever the equations."""
