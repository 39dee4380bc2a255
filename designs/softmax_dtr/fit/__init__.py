"""From arrays to the estimators' records."""
