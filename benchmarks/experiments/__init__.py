"""The sections that measure this package."""
