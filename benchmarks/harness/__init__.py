"""What every section shares: options, kept cases, timing, and the file of figures."""
