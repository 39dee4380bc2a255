"""Several fits to one table: outcomes, variants, and the columns tested for balance."""
