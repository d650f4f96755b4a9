"""Equations, boundary values, solvers, residuals and what sensors read."""
