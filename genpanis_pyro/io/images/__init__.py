"""Media and masks, from the pictures and arrays that users have."""

from .media import read_mask, read_micrographs, read_microstructure

__all__ = ["read_mask", "read_micrographs", "read_microstructure"]
