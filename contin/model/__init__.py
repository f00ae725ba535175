"""From text or Python to expressions, derivatives and native functions."""
