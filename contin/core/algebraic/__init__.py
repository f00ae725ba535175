"""Curves of algebraic equations."""
