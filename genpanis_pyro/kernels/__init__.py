"""Compiled twins of the hot parts, on arrays. Nothing else imports Numba."""
