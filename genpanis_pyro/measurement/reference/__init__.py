"""Reference surveys, and what they leave uncancelled."""
