"""A reader for each file format. Each has `column_names` and `read`."""
