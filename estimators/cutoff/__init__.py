"""Jumps at a cutoff, which `rd`, `dynamic_threshold` and `continuous_rd` all estimate."""
