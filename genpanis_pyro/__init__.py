"""GenPANIS in Pyro."""
