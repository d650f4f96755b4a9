"""Figures, verdicts in words, and the page."""
