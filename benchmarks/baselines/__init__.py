"""Other methods, which this package is compared with."""
