"""Large models: SciPy's sparse linear algebra behind the hooks of the stepper."""
