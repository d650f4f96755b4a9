"""Training: minibatches, initialisation, SVI, several processes, and validation."""
