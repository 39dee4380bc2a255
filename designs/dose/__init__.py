"""What the two designs with a dose share."""
