"""The spec of each design."""
