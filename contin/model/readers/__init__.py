"""Users' files and Python objects become .ode text, and that a `Definition`."""
