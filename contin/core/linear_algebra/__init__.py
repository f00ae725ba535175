"""Small dense matrices: elimination, eigenvalues and margins of stability."""
