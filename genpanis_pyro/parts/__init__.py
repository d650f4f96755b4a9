"""Priors, decoders and encoders: plain batched torch, to be read and subclassed."""
