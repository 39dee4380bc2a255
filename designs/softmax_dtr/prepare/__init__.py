"""From the spec and the table to arrays, with every dropped row counted."""
