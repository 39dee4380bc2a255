"""Tests of what a cutoff design assumes."""
