"""`lines` and `adjustment` serve every fit; `curves` fits the models and chooses between them."""
