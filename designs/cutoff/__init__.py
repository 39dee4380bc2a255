"""What the three designs with a cutoff share."""
