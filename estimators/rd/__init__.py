"""What only an ordinary regression discontinuity offers."""
