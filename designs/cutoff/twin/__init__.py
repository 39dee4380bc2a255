"""What the twins of the designs with a cutoff share."""
