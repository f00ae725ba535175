"""The `contin` command."""
