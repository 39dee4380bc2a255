"""From estimates and their influence to errors, intervals, bands and tests, for all designs."""
