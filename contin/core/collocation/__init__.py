"""Curves of boundary-value problems."""
