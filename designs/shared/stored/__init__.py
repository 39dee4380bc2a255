"""Data that are too large to hold, as a table of lazy columns in temporary files."""
