"""What two or more designs need."""
