"""Samplers for any Pyro model. They know nothing of media."""
