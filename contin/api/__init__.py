"""The functions and result types that `contin` exports."""
