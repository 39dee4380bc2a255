"""What all twins share. A twin is a simulator fitted to a user's data, whose truth is known."""
