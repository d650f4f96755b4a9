"""Compiled twins of the physics and the densities, on arrays."""
