"""The trees of NUTS, compiled, for many chains at a time."""
