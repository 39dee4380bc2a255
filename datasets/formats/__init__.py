"""A reader for each file format, with `column_names` and `read`, and what the readers share."""
