"""The engine that every design shares: least squares, estimates, variances and intervals."""
