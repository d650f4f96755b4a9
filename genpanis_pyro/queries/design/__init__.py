"""Designs: what is asked, the search for media, and their check by the full solvers."""
