"""The ratio of two jumps at a cutoff, which `rd` and `dynamic_threshold` both estimate."""
