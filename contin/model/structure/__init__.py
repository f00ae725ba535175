"""What the equations show before any numerics: laws, faces, sizes, forcing, jumps and delays."""
