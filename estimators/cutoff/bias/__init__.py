"""Bounds on the bias that a local polynomial leaves at a cutoff."""
