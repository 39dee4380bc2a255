"""Published bandwidth rules, each written to match its paper or package."""
