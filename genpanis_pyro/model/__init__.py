"""The Pyro model and guide (`program`), and the parts that they are built from."""
