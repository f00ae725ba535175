"""What the equations show before any numerics: conservation laws, faces and magnitudes."""
