"""Equations, boundary values, solvers and residuals."""
