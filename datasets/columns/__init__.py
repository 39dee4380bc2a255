"""One column's cells, and what they mean as numbers, labels or dates."""
