"""The marginal policy effect of a cutoff applied period after period (Ghosh and Wager 2025)."""
