"""The families and curves of large models."""
