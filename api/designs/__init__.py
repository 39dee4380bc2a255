"""One adapter for each design: spec and table to arrays, and estimates to findings."""
