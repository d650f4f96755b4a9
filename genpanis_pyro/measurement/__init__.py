"""Readings, the surrogate's error at them, and their likelihoods."""
