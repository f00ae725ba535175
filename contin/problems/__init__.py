"""What is continued: a file for each family of solution and each kind of bifurcation curve."""
