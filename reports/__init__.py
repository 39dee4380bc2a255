"""The result of a fit, and every way to write it."""
