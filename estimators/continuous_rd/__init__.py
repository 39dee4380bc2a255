"""Regression discontinuity with a continuous treatment: the dose-response curve at a cutoff."""
