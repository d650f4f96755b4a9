"""Training by SVI, and the queries on a trained model."""
