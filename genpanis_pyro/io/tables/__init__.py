"""Readings, positions and surveys, from the tables that users have."""

from .readings import read_observations, read_positions

__all__ = ["read_observations", "read_positions"]
