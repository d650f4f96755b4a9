"""The questions that a trained model answers: inverse, forward, design, and where to measure."""
