"""The error of the surrogate, at the sensors and over the whole field."""
