"""Sources of microstructures: random fields and crops of micrographs."""
