"""From the estimators' records to rows of the estimates and the tables."""
