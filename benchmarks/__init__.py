"""What measures the figures of the manual. Run it as `python -m benchmarks`."""
