"""`charts` lists the figures, which are drawn from the result's tables alone."""
