"""How each design is shown to people: a module named after it, with a `PRESENTATION`."""
