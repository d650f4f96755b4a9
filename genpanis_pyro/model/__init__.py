"""The Pyro model and guide (`program`), a question to put to it, and the trained model."""
