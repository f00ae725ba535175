"""Diagrams of large models: their searches, simulations and summaries."""
