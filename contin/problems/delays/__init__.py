"""The families of delay equations, and what their curves need of their own."""
